/* A filesystem inside the dataset stops answering. The rest of the mount goes on. */
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "fs/base/thread.h"
#include "tests/maintain/scene.h"
#include "tests/support/sources.h"

TestSuite(stalls, .timeout = 60);

/* More than there are workers, or slots for reads, on a usual day. */
enum { WAITERS = 300 };

struct waiter {
	pthread_t thread;
	int number, fd;
	_Atomic pid_t id;
};

static void *look_up(void *context)
{
	struct waiter *waiter = context;
	g_autofree char *name = g_strdup_printf("%d", waiter->number);

	waiter->id = gettid();
	faccessat(waiter->fd, name, F_OK, 0);
	return NULL;
}

static void *read_far(void *context)
{
	struct waiter *waiter = context;
	char byte;

	waiter->id = gettid();
	return (void *)pread(waiter->fd, &byte, 1, (off_t)waiter->number * MIB);
}

static bool is_asleep(pid_t thread)
{
	g_autofree char *path = g_strdup_printf("/proc/%d/stat", thread);

	return thread && !strstr(file_text(path), ") R ");
}

static void start_waiters(struct waiter *waiters, void *(*run)(void *context), int fd)
{
	for (int i = 0; i < WAITERS; i++) {
		waiters[i] = (struct waiter){ .number = i, .fd = fd };
		waiters[i].thread = thread_start("waiter", run, &waiters[i]);
		cr_assert(within(20, is_asleep(waiters[i].id)));
	}
}

static void join_waiters(struct waiter *waiters)
{
	for (int i = 0; i < WAITERS; i++)
		pthread_join(waiters[i].thread, NULL);
}

static pid_t mount_inner(struct rig *rig)
{
	file_put(in_scratch(rig, "other/file"), "text");
	must(truncate(in_scratch(rig, "other/file"), (off_t)WAITERS * MIB));
	return mount_bindfs(rig, in_scratch(rig, "other"), in_dataset(rig, "inner"),
			    "attr_timeout=0");
}

/* Whatever is held up in these tests is held up for ever, and the timeout tells. */
Test(stalls, any_number_of_waiting_lookups_and_reads_leave_the_mount_working)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);
	pid_t inner = mount_inner(rig);
	struct waiter lookups[WAITERS], reads[WAITERS];

	file_put(in_dataset(rig, "unread"), "text");
	rig_mount(rig, "device=hdd");
	auto_fd folder = must(open(in_mount(rig, "inner"), O_RDONLY));
	auto_fd file = must(open(in_mount(rig, "inner/file"), O_RDONLY));

	daemon_freeze(inner);
	start_waiters(lookups, look_up, folder);
	start_waiters(reads, read_far, file);
	cr_assert_str_eq(file_text(in_mount(rig, "unread")), "text");
	scene_walk(&scene);
	file_put(in_mount(rig, "new"), "text");
	must(rename(in_mount(rig, "new"), in_mount(rig, "unread")));
	daemon_thaw(inner);
	join_waiters(lookups);
	join_waiters(reads);
}

Test(stalls, the_first_lookup_of_a_stalled_mount_does_not_lock_its_folder)
{
	auto_rig rig = rig_new();
	pid_t inner = mount_inner(rig);
	const char *path = in_mount(rig, "inner");
	struct stat status;

	rig_mount(rig, "device=hdd");
	daemon_freeze(inner);
	pid_t waiter = fork_child();

	if (!waiter)
		_exit(stat(path, &status) ? errno : 0);
	sleep_ns(200 * NS_PER_MS);
	must(mkdir(in_mount(rig, "folder"), 0755));
	must(rmdir(in_mount(rig, "folder")));
	daemon_thaw(inner);
	cr_assert_eq(await_exit(waiter), 0);
}

Test(stalls, a_stalled_fetch_holds_up_no_reader_of_the_store)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	file_fill(in_scratch(rig, "other/slow"), 4 * MIB, 1);
	pid_t inner = mount_bindfs(rig, in_scratch(rig, "other"), in_dataset(rig, "inner"),
				   "attr_timeout=100");

	scene_learn(&scene, NULL);
	rig_remount(rig, "device=hdd,cache=8M");
	auto_fd slow = must(open(in_mount(rig, "inner/slow"), O_RDONLY));
	struct waiter reader = { .number = 2, .fd = slow };

	scene_look(&scene, 0); /* a stream that begins in the store reads around elsewhere */
	daemon_freeze(inner);
	reader.thread = thread_start("reader", read_far, &reader);
	sleep_ns(100 * NS_PER_MS);
	rig_command(rig, "set device=hdd");
	for (int i = 0; i < 3; i++)
		cr_assert_geq(scene_walk(&scene), 0.9);
	daemon_thaw(inner);
	pthread_join(reader.thread, NULL);
}

static const char *map_file(struct rig *rig, const char *name)
{
	auto_fd fd = must(open(in_mount(rig, "%s", name), O_RDONLY));
	const char *bytes = mmap(NULL, 1, PROT_READ, MAP_SHARED, fd, 0);

	cr_assert_eq(*bytes, 'o');
	return bytes;
}

static void assert_sees_change(struct rig *rig, const char *name, const volatile char *bytes)
{
	flip_byte(in_dataset(rig, "%s", name), 0);
	cr_assert(within(10, *bytes != 'o'), "%s is stale", name);
	munmap((void *)bytes, 1);
}

Test(stalls, other_open_files_stay_fresh)
{
	auto_rig rig = rig_new();
	pid_t inner = mount_inner(rig);
	int fds[40];

	file_put(in_dataset(rig, "healthy"), "old");
	file_settle(in_dataset(rig, "healthy"));
	rig_mount(rig, "device=hdd");
	for (size_t i = 0; i < G_N_ELEMENTS(fds); i++)
		fds[i] = must(open(in_mount(rig, "inner/file"), O_RDONLY));
	const char *bytes = map_file(rig, "healthy");

	daemon_freeze(inner);
	sleep_ns(NS_PER_S);
	assert_sees_change(rig, "healthy", bytes);
	daemon_thaw(inner);
	for (size_t i = 0; i < G_N_ELEMENTS(fds); i++)
		close(fds[i]);
}

static bool is_cached(const char *bytes)
{
	unsigned char page;

	must(mincore((void *)bytes, 1, &page));
	return page & 1;
}

Test(stalls, of_many_open_files_the_idle_ones_are_not_watched_and_still_fresh)
{
	auto_rig rig = rig_new();
	const char *maps[1100];

	for (size_t i = 0; i < G_N_ELEMENTS(maps); i++)
		file_put(in_dataset(rig, "%zu", i), "old");
	file_settle(in_dataset(rig, "%zu", G_N_ELEMENTS(maps) - 1));
	rig_mount(rig, "device=hdd");
	for (size_t i = 0; i < G_N_ELEMENTS(maps); i++)
		maps[i] = map_file(rig, rig_text(rig, "%zu", i));
	cr_assert(within(30, !is_cached(maps[0]) && !is_cached(maps[1])), "they are still watched");
	assert_sees_change(rig, "0", maps[0]);
	cr_assert_eq(*maps[1], 'o'); /* which has it watched again */
	assert_sees_change(rig, "1", maps[1]);
	for (size_t i = 2; i < G_N_ELEMENTS(maps); i++)
		munmap((void *)maps[i], 1);
}

/* The mount against a plain directory, against a second actor and against one that locks, while the
 * store is rewritten again and again. HUDDLEFS_TEST_OPERATIONS and HUDDLEFS_TEST_SEED choose
 * another run. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdatomic.h>
#include <sys/syscall.h>

#include "fs/base/cleanup.h"
#include "tests/mount/locking_actor.h"
#include "tests/mount/operations.h"
#include "tests/mount/second_actor.h"
#include "tests/support/sources.h"

struct rewriter {
	const char *control;
	atomic_bool stopping;
	int error;
};

static int command(const char *control, const char *text)
{
	auto_fd fd = open(control, O_WRONLY);

	return write(fd, text, strlen(text)) < 0 ? errno : 0;
}

/* A steady workload stops causing rewrites, so now and then all is forgotten. */
static void *rewrite_repeatedly(void *context)
{
	struct rewriter *rewriter = context;

	for (unsigned round = 1; !rewriter->stopping && !rewriter->error; round++) {
		sleep_ns(50 * NS_PER_MS);
		rewriter->error = command(rewriter->control, round % 20 ? "optimize" : "forget");
	}
	return NULL;
}

static void compare_step(struct side *mounted, struct side *plain, long seed, long index)
{
	uint64_t step = (uint64_t)seed << 32 | (uint64_t)index;
	const char *name;
	int64_t expected = operation_play(plain, step, &name);
	int64_t found = operation_play(mounted, step, &name);

	if (found != expected)
		cr_assert_fail("seed %ld, operation %ld (%s) gave %" PRId64 ", not %" PRId64, seed,
			       index, name, found, expected);
}

static void play_beside_plain_directory(const char *options)
{
	long count = number_from_environment("HUDDLEFS_TEST_OPERATIONS", 5000);
	long seed = number_from_environment("HUDDLEFS_TEST_SEED", 1);
	auto_rig rig = rig_new();
	struct rewriter rewriter = { .control = in_mount(rig, ".huddlefs/control") };
	const char *reference = in_scratch(rig, "plain");
	struct side mounted, plain;
	pthread_t thread;
	long done = 0;

	alarm(120 + count / 200);
	scene_create(reference);
	scene_create(rig->dataset);
	rig_mount(rig, options);
	side_open(&plain, reference);
	side_open(&mounted, rig->mountpoint);
	cr_assert_not(pthread_create(&thread, NULL, rewrite_repeatedly, &rewriter));
	while (done < count)
		compare_step(&mounted, &plain, seed, done++);
	/* On a slow machine, the store may not have had its turn yet. */
	bool store_was_read = within(60, (compare_step(&mounted, &plain, seed, done++),
					  rig_stat(rig, "reads.store_bytes") > 0));

	rewriter.stopping = true;
	pthread_join(thread, NULL);
	side_close(&mounted);
	side_close(&plain);
	cr_assert(store_was_read);
	cr_assert_eq(rewriter.error, 0, "%s", file_text(rewriter.control));
	cr_assert_eq(rig_stat(rig, "store.errors"), 0);
	cr_log_info("%ld operations, generation %.0f, %.0f bytes from the store", done,
		    rig_stat(rig, "generation"), rig_stat(rig, "reads.store_bytes"));
	rig_unmount(rig);
	must_run("diff", "-r", "--no-dereference", reference, rig->dataset);
}

Test(random, operations_agree_with_a_plain_directory)
{
	play_beside_plain_directory("device=hdd");
}

Test(random, they_agree_when_what_is_read_is_kept)
{
	play_beside_plain_directory("device=hdd,keep=always");
}

static void play_with_second_actor(struct rig *rig, const char *truth, bool is_share,
				   const char *options)
{
	long count = number_from_environment("HUDDLEFS_TEST_OPERATIONS", 5000), done = count;
	/* An SMB client replaces no file that is open, so there the server does it. */
	const char *behind = share_is_smb() ? rig->server : rig->dataset;
	struct stage stage = { rig->mountpoint, behind, truth, is_share,
			       number_from_environment("HUDDLEFS_TEST_SEED", 1) };
	struct rewriter rewriter = { .control = in_mount(rig, ".huddlefs/control") };
	pthread_t thread;

	alarm(120 + count / (share_is_smb() ? 5 : 100));
	rig_mount(rig, options);
	struct actors *actors = actors_new(&stage);

	cr_assert_not(pthread_create(&thread, NULL, rewrite_repeatedly, &rewriter));
	long found = actors_play(actors, count);
	/* Most new files of an SMB share cannot show that their ctime is real. */
	bool store_was_read =
		share_is_smb() || within(60, (found += actors_play(actors, 100), done += 100,
					      rig_stat(rig, "reads.store_bytes") > 0));

	rewriter.stopping = true;
	pthread_join(thread, NULL);
	actors_free(actors);
	cr_assert(store_was_read);
	cr_assert_gt(found, done / 3, "only %ld operations found a file", found);
	cr_assert_eq(rewriter.error, 0, "%s", file_text(rewriter.control));
	cr_assert_eq(rig_stat(rig, "store.errors"), 0);
	cr_log_info("%ld operations, %ld found a file, %.0f bytes from the store", done, found,
		    rig_stat(rig, "reads.store_bytes"));
}

static void play_on_dataset(const char *options)
{
	auto_rig rig = rig_new();

	rig_stop_smb_caching(rig);
	play_with_second_actor(rig, share_is_smb() ? rig->server : rig->dataset, share_is_smb(),
			       options);
}

Test(random, a_second_actor_behind_the_back_misleads_no_read_and_no_write)
{
	play_on_dataset("device=hdd");
}

Test(random, the_same_without_generations)
{
	auto_rig rig = rig_new();

	forbid_system_call(SYS_name_to_handle_at, EPERM);
	play_with_second_actor(rig, rig->dataset, false, "device=hdd");
}

Test(random, the_same_on_sshfs)
{
	auto_rig rig = rig_new();

	mount_sshfs(rig, in_scratch(rig, "server"), rig->dataset, NULL);
	play_with_second_actor(rig, in_scratch(rig, "server"), true, "trust=mtime,device=hdd");
}

Test(random, the_same_when_what_is_read_is_kept)
{
	play_on_dataset("device=hdd,keep=always");
}

Test(random, the_same_on_sshfs_when_what_is_read_is_kept)
{
	auto_rig rig = rig_new();

	mount_sshfs(rig, in_scratch(rig, "server"), rig->dataset, NULL);
	play_with_second_actor(rig, in_scratch(rig, "server"), true,
			       "trust=mtime,metadata_ttl=800ms,device=hdd,keep=always");
}

Test(random, an_actor_outside_that_locks_loses_no_update)
{
	long count = number_from_environment("HUDDLEFS_TEST_OPERATIONS", 5000);
	auto_rig rig = rig_new();
	struct rewriter rewriter = { .control = in_mount(rig, ".huddlefs/control") };
	pthread_t thread;

	alarm(120 + count / 20);
	rig_mount(rig, "device=hdd,keep=always");
	cr_assert_not(pthread_create(&thread, NULL, rewrite_repeatedly, &rewriter));
	play_under_locks(rig, number_from_environment("HUDDLEFS_TEST_SEED", 1), count);
	rewriter.stopping = true;
	pthread_join(thread, NULL);
	cr_assert_eq(rewriter.error, 0, "%s", file_text(rewriter.control));
	cr_log_info("%ld operations", count);
}

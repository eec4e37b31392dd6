/* Stamps that prove nothing: of a write under way, of an image, of a filesystem without ctime. */
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "fs/base/cleanup.h"
#include "tests/maintain/faults.h"
#include "tests/maintain/scene.h"
#include "tests/support/sources.h"

TestSuite(proof, .timeout = 60);

/* The write has set the file's times, and waits for its bytes until `lower` is thawed. */
static pid_t begin_direct_overwrite(struct rig *rig, struct rig *lower, const char *name)
{
	file_fill(in_dataset(lower, "source"), 8 * KIB, 99);
	rig_mount(lower, NULL);
	auto_fd source = must(open(in_mount(lower, "source"), O_RDONLY));
	auto_fd target = must(open(in_dataset(rig, "%s", name), O_WRONLY | O_DIRECT));

	must(fsync(target));
	rig_freeze(lower);
	pid_t writer = fork_child();

	if (!writer)
		_exit(write(target, mmap(NULL, 8 * KIB, PROT_READ, MAP_SHARED, source, 0),
			    8 * KIB) != 8 * KIB);
	cr_assert(within(20, strtol(file_text(rig_text(rig, "/proc/%d/syscall", writer)), NULL,
				    10) == SYS_write));
	file_settle(in_dataset(rig, "%s", name));
	return writer;
}

Test(proof, a_copy_taken_during_a_direct_overwrite_is_never_served)
{
	auto_rig lower = rig_new();
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);
	struct running_command optimize;

	rig_mount(rig, "device=hdd");
	scene_walk(&scene);
	pid_t writer = begin_direct_overwrite(rig, lower, "scene/1");

	command_start(&optimize, rig, "optimize");
	bool has_ended_first = within(30, optimize.ended);

	rig_thaw(lower);
	cr_assert(has_ended_first, "the rewrite is over before the write's bytes come");
	cr_assert(await_exit(writer) == 0 && command_await(&optimize) == 0);
	rig_remount(rig, "device=hdd");
	cr_assert(within(20, scene_walk(&scene) >= 0.9));
}

Test(proof, pages_read_during_a_direct_overwrite_are_not_kept)
{
	auto_rig lower = rig_new();
	auto_rig rig = rig_new();
	const char *file = in_mount(rig, "file");
	char bytes[8 * KIB];

	file_fill(in_dataset(rig, "file"), sizeof(bytes), 1);
	rig_mount(rig, NULL);
	pid_t writer = begin_direct_overwrite(rig, lower, "file"), reader = fork_child();

	if (!reader)
		_exit(read(open(file, O_RDONLY), bytes, sizeof(bytes)) != sizeof(bytes));
	cr_assert_eq(await_exit(reader), 0, "the old bytes are read before the new ones come");
	rig_thaw(lower);
	cr_assert_eq(await_exit(writer), 0);
	assert_same_bytes(file, in_dataset(lower, "source"));
}

/* On tmpfs, a store to a page that is mapped already leaves no trace at all. */
Test(proof, a_file_that_is_open_for_writing_serves_once_it_is_closed_and_checked)
{
	auto_rig rig = rig_new();

	rig->options = "trust=mtime";
	mount_tmpfs(rig->dataset, 0);
	struct scene scene = small_scene(rig);
	auto_fd fd = must(open(in_dataset(rig, "scene/1"), O_RDWR));
	volatile uint8_t *bytes = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

	bytes[5]++;
	scene_learn(&scene, NULL);
	bytes[5]++;
	rig_remount(rig, "device=hdd");
	cr_assert_eq(scene_walk(&scene), 0.75);
	munmap((void *)bytes, 4096);
	clear_fd(&fd);
	cr_assert(within(20, scene_walk(&scene) >= 0.9));
	assert_stat(rig, "store.bytes_written", ==, 0);
}

static struct scene learn_from_image(struct rig *rig)
{
	struct scene scene = small_scene(rig);

	rig->dataset = in_scratch(rig, "mounted");
	mount_image(rig, in_scratch(rig, "dataset"), rig->dataset);
	scene_learn(&scene, NULL);
	assert_store_serves(&scene);
	cr_assert_str_eq(stat_text(rig, "validation.method"), "content");
	return scene;
}

static void rebuild_image(struct rig *rig)
{
	must(umount2(rig->dataset, MNT_DETACH));
	mount_image(rig, in_scratch(rig, "dataset"), rig->dataset);
}

Test(proof, an_image_that_is_rebuilt_with_the_same_times_is_compared)
{
	auto_rig rig = rig_new();
	struct scene scene = learn_from_image(rig);

	rig_unmount(rig);
	flip_byte(in_scratch(rig, "dataset/scene/1"), 5);
	rebuild_image(rig);
	rig_mount(rig, "device=hdd");
	cr_assert(within(20, scene_walk(&scene) >= 0.9));
	assert_same_bytes(in_mount(rig, "scene/2"), in_dataset(rig, "scene/2"));

	flip_byte(in_scratch(rig, "dataset/scene/2"), 5);
	rebuild_image(rig); /* under the mount, this time */
	cr_assert(within(5, !rig_stat(rig, "dataset_away")));
	assert_same_bytes(in_mount(rig, "scene/2"), in_dataset(rig, "scene/2"));
	cr_assert(within(20, scene_walk(&scene) >= 0.9));
	assert_stat(rig, "store.stale_bytes", ==, 2 * scene.block_bytes);
	assert_stat(rig, "store.bytes_written", ==, 0);
}

Test(proof, with_immutable_an_image_serves_at_once)
{
	auto_rig rig = rig_new();
	struct scene scene = learn_from_image(rig);

	rig_unmount(rig);
	rebuild_image(rig);
	rig_mount(rig, "device=hdd,immutable");
	cr_assert_eq(scene_walk(&scene), 1);
	assert_stat(rig, "validation.checked_bytes", ==, 0);
}

static struct scene learn_from_share(struct rig *rig)
{
	rig->options = "trust=mtime";
	mount_sshfs(rig, in_scratch(rig, "server"), rig->dataset, NULL);
	struct scene scene = small_scene(rig);

	scene_learn(&scene, NULL);
	assert_store_serves(&scene);
	return scene;
}

static void change_unseen(const char *path, uint32_t size_bytes)
{
	struct stat before;

	must(stat(path, &before));
	auto_fd fd = must(open(path, O_RDWR));
	g_autofree char *zeros = g_malloc0(size_bytes);

	must(pwrite(fd, zeros, size_bytes, 0));
	must(futimens(fd, (struct timespec[]){ before.st_atim, before.st_mtim }));
}

Test(proof, a_share_without_ctime_says_so_and_a_sample_finds_what_it_hides)
{
	auto_rig rig = rig_new();
	struct scene scene = learn_from_share(rig);

	cr_assert_str_eq(stat_text(rig, "validation.method"), "size and mtime");
	assert_contains(file_text(in_mount(rig, ".huddlefs/control")), "no ctime");
	rig_unmount(rig);
	for (int file = 0; file < SCENE_FILES; file++)
		change_unseen(in_scratch(rig, "server/scene/%d", file),
			      scene_bytes(&scene) / SCENE_FILES);
	rig_mount(rig, "device=hdd");
	cr_assert(within(30, rig_stat(rig, "store.stale_bytes") == rig_stat(rig, "store.bytes")));
	cr_assert_eq(scene_walk(&scene), 0);
}

Test(proof, verify_dataset_retires_just_what_differs_and_empties_the_cache)
{
	auto_rig rig = rig_new();
	struct scene scene = learn_from_share(rig);

	assert_same_bytes(in_mount(rig, "scene/1"), in_dataset(rig, "scene/1"));
	change_unseen(in_scratch(rig, "server/scene/1"), 100);
	const char *program = HUDDLECTL;

	assert_contains(must_run(program, "verify", "--dataset", rig->mountpoint), "are sound");
	assert_same_bytes(in_mount(rig, "scene/1"), in_scratch(rig, "server/scene/1"));
	rig_kill(rig, SIGKILL);
	rig_mount(rig, "device=hdd");
	assert_store_serves(&scene);
	assert_stat(rig, "store.stale_bytes", ==, scene.block_bytes);
}

Test(proof, on_a_share_a_write_during_a_rewrite_is_not_lost_with_the_old_generation)
{
	auto_rig rig = rig_new();
	struct fault_plan *plan = faults_attach(rig);
	struct running_command optimize;

	rig->options = "trust=mtime";
	mount_sshfs(rig, in_scratch(rig, "server"), rig->dataset, NULL);
	struct scene scene = small_scene(rig);

	rig_mount(rig, "device=hdd");
	scene_walk(&scene);
	fault_writes(plan, in_state(rig, "store"), FAULT_HOLD, 1, 0);
	command_start(&optimize, rig, "optimize");
	cr_assert(within(30, fault_has_struck(plan)));
	change_unseen(in_mount(rig, "scene/1"), 100);
	plan->fault = FAULT_NONE;
	cr_assert_eq(command_await(&optimize), 0);
	cr_assert(within(20, scene_walk(&scene) >= 0.9));
}

Test(proof, on_a_share_a_rename_of_a_look_alike_is_seen)
{
	auto_rig rig = rig_new();
	struct scene scene = learn_from_share(rig);

	must_run("cp", "-p", in_dataset(rig, "scene/1"), in_dataset(rig, "new"));
	change_unseen(in_dataset(rig, "new"), 100);
	must(rename(in_dataset(rig, "new"), in_dataset(rig, "scene/1")));
	cr_assert(within(20, scene_walk(&scene) >= 0.9));
}

Test(proof, on_a_share_each_write_through_one_descriptor_is_seen)
{
	auto_rig rig = rig_new();
	struct scene scene = learn_from_share(rig);
	auto_fd fd = must(open(in_mount(rig, "scene/1"), O_WRONLY | O_SYNC));
	struct stat before;

	must(fstat(fd, &before));
	for (int i = 0; i < 2; i++) {
		must(pwrite(fd, "changed", 7, i * scene.block_bytes));
		must(futimens(fd, (struct timespec[]){ before.st_atim, before.st_mtim }));
		cr_assert(within(20, scene_walk(&scene) >= 0.9));
	}
}

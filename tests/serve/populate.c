#include <fcntl.h>
#include <signal.h>
#include <sys/mount.h>
#include <sys/syscall.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "tests/maintain/scene.h"
#include "tests/support/sources.h"

enum { BLOCKS = 1024, BLOCK_BYTES = 8 * KIB, STRIDE_BYTES = 16 * KIB, FRAME_BLOCKS = 32 };

TestSuite(populating, .init = allow_long_run);

static uint64_t block_offset(uint32_t step)
{
	return (uint64_t)(step * 389 % BLOCKS) * STRIDE_BYTES;
}

/* False on an error, or a byte that differs. */
static bool read_steps(int fd, int truth_fd, uint32_t first, uint32_t end)
{
	char found[BLOCK_BYTES], expected[BLOCK_BYTES];

	for (uint32_t step = first; step < end; step++) {
		if (step % FRAME_BLOCKS == 0)
			sleep_ns(6 * NS_PER_MS);
		if (read_fully(fd, found, BLOCK_BYTES, block_offset(step)) != BLOCK_BYTES ||
		    read_fully(truth_fd, expected, BLOCK_BYTES, block_offset(step)) !=
			    BLOCK_BYTES ||
		    memcmp(found, expected, BLOCK_BYTES))
			return false;
	}
	return true;
}

static bool walk(struct rig *rig, uint32_t step_count)
{
	auto_fd fd = open(in_mount(rig, "mesh"), O_RDONLY);
	auto_fd truth_fd = open(in_dataset(rig, "mesh"), O_RDONLY);

	return read_steps(fd, truth_fd, 0, step_count);
}

static void learn(struct rig *rig, const char *options)
{
	file_fill(in_dataset(rig, "mesh"), (size_t)BLOCKS * STRIDE_BYTES, 1);
	file_settle(in_dataset(rig, "mesh"));
	rig_mount(rig, rig_text(rig, "device=hdd,%s", options));
	cr_assert(walk(rig, BLOCKS));
	rig_command(rig, "optimize");
	rig_unmount(rig);
}

Test(populating, a_known_walk_is_populated_and_leaves_the_history_whole)
{
	const char *const ways[] = { "rw", "norewrite", "immutable" };

	for (size_t i = 0; i < G_N_ELEMENTS(ways); i++) {
		auto_rig rig = rig_new();

		learn(rig, ways[i]);
		rig_mount(rig, rig_text(rig, "device=ssd,%s", ways[i]));
		double requirements = rig_stat(rig, "recorded.requirements");

		cr_assert(walk(rig, BLOCKS));
		rig_command(rig, "flush");
		assert_stat(rig, "reads.pushed_bytes", >, 0.25 * BLOCKS * BLOCK_BYTES);
		assert_stat(rig, "recorded.requirements", <, requirements + 8);
	}
}

Test(populating, not_by_forecast_on_slow_disks_nor_with_nopush_nor_for_direct_reads)
{
	const char *const options[] = { "device=hdd", "device=cloud", "device=ssd,nopush" };
	auto_rig rig = rig_new();
	struct scene scene = scene_make(rig, "scene", 32, 32 * KIB);

	learn(rig, "rw");
	for (size_t i = 0; i < G_N_ELEMENTS(options); i++) {
		rig_mount(rig, options[i]);
		cr_assert(walk(rig, BLOCKS / 4));
		assert_stat(rig, "reads.pushed_bytes", ==, 0);
		rig_unmount(rig);
	}
	scene_learn(&scene, NULL);
	rig_remount(rig, "device=ssd");
	scene_walk(&scene);
	assert_stat(rig, "reads.pushed_bytes", ==, 0);
}

Test(populating, a_write_in_the_midst_shows_at_once)
{
	auto_rig rig = rig_new();

	learn(rig, "rw");
	rig_mount(rig, "device=ssd");
	auto_fd fd = must(open(in_mount(rig, "mesh"), O_RDWR));
	auto_fd truth_fd = must(open(in_dataset(rig, "mesh"), O_RDONLY));

	cr_assert(read_steps(fd, truth_fd, 0, 2 * FRAME_BLOCKS));
	cr_assert(within(10, rig_stat(rig, "reads.pushed_bytes") > 0));
	for (uint32_t step = BLOCKS; step--;)
		must(pwrite(fd, "changed", 7, block_offset(step) + 100));
	cr_assert(read_steps(fd, truth_fd, 0, BLOCKS));
}

Test(populating, the_mount_is_not_busy_once_its_reader_has_closed)
{
	auto_rig rig = rig_new();

	require_root();
	learn(rig, "rw");
	for (uint32_t round = 0; round < 12; round++) {
		rig_mount(rig, "device=ssd,norecord");
		cr_assert(walk(rig, 50 + 13 * round));
		must(umount(rig->mountpoint));
		cr_assert_eq(rig_kill(rig, 0), 0);
	}
}

Test(populating, a_daemon_ends_on_any_signal_while_it_populates)
{
	auto_rig rig = rig_new();

	learn(rig, "rw");
	for (uint32_t round = 0; round < 16; round++) {
		rig_mount(rig, "device=ssd,norecord");
		auto_fd fd = must(open(in_mount(rig, "mesh"), O_RDONLY));
		auto_fd truth_fd = must(open(in_dataset(rig, "mesh"), O_RDONLY));

		cr_assert(read_steps(fd, truth_fd, 0, 1 + 4 * round));
		if (round % 2)
			cr_assert_eq(rig_kill(rig, SIGTERM), 0);
		else
			cr_assert_eq(WTERMSIG(rig_kill(rig, SIGKILL)), SIGKILL);
	}
}

static bool learns_and_is_populated(struct rig *rig)
{
	if (!walk(rig, BLOCKS) || rig_try_command(rig, "optimize") ||
	    rig_try_command(rig, "set device=ssd"))
		return false;
	file_evict(in_mount(rig, "mesh"));
	return walk(rig, BLOCKS / 2) && rig_stat(rig, "reads.pushed_bytes") > 0;
}

Test(populating, it_needs_no_root)
{
	auto_rig rig = rig_new();

	require_root();
	file_fill(in_dataset(rig, "mesh"), (size_t)BLOCKS * STRIDE_BYTES, 1);
	rig_use_user(rig, NOBODY);
	file_settle(in_dataset(rig, "mesh"));
	rig_mount(rig, "device=hdd");
	pid_t reader = fork_child();

	if (!reader) {
		become_user(NOBODY);
		_exit(!learns_and_is_populated(rig));
	}
	cr_assert_eq(await_exit(reader), 0);
}

Test(populating, goes_on_in_a_sandbox_without_openat2_and_close_range)
{
	auto_rig rig = rig_new();

	learn(rig, "rw");
	forbid_system_call(SYS_openat2, EPERM);
	forbid_system_call(SYS_close_range, ENOSYS);
	rig_mount(rig, "device=ssd");
	cr_assert(walk(rig, BLOCKS));
	assert_stat(rig, "reads.pushed_bytes", >, 0);
}

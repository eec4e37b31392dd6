/* What all streams read is fetched at the mount, and populates the next one's cache. */
#include <fcntl.h>
#include <signal.h>
#include <sys/mount.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "tests/maintain/scene.h"

enum { BLOCK_BYTES = 64 * KIB, FILE_BYTES = 32 * MIB, BLOCKS = FILE_BYTES / BLOCK_BYTES };
enum { GLANCE_BLOCKS = 2, BEGINNING_BLOCKS = 16 };

TestSuite(preload, .init = allow_long_run);

/* Each stream reads half of the blocks of one file, in an order of its own. */
static const char *write_history_with_common_ground(struct rig *rig)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	g_autoptr(GString) text = g_string_new("huddlefs-history 1\nfile 0 common\n");
	const char *path = in_scratch(rig, "history");

	for (int block = 0; block < BLOCKS; block++)
		g_string_append_printf(text, "requirement %d 0:%d+16\n", block, block * 16);
	for (int visit = 0; visit < 12 * BLOCKS / 2; visit++)
		g_string_append_printf(text, "visit %d %d 9999999999 100 0\n",
				       g_rand_int_range(random, 0, BLOCKS), visit / (BLOCKS / 2));
	file_put(path, g_string_append(text, "end\n")->str);
	return path;
}

static struct rig *rig_with_preload(void)
{
	struct rig *rig = rig_new();

	file_fill(in_dataset(rig, "common"), FILE_BYTES, 1);
	file_settle(in_dataset(rig, "common"));
	rig_mount(rig, "device=hdd");
	must_run((HUDDLECTL), "import", rig->mountpoint, write_history_with_common_ground(rig));
	rig_command(rig, "optimize");
	assert_stat(rig, "layout.opening_bytes", >, FILE_BYTES * 0.9);
	rig_unmount(rig);
	return rig;
}

/* Reads so much of each of so many blocks, backwards so that the kernel does not read ahead. */
static void read_blocks(struct rig *rig, int fd, int block_count, size_t size_bytes)
{
	auto_fd original = must(open(in_dataset(rig, "common"), O_RDONLY));
	char found[BLOCK_BYTES], expected[BLOCK_BYTES];

	for (off_t block = block_count; block--;) {
		cr_assert_eq(read_fully(fd, found, size_bytes, block * BLOCK_BYTES), size_bytes);
		cr_assert_eq(read_fully(original, expected, size_bytes, block * BLOCK_BYTES),
			     size_bytes);
		cr_assert_arr_eq(found, expected, size_bytes);
	}
}

static int open_and_read(struct rig *rig, int flags, int block_count)
{
	int fd = must(open(in_mount(rig, "common"), flags));

	read_blocks(rig, fd, block_count, 4 * KIB);
	return fd;
}

Test(preload, is_fetched_at_the_mount_and_not_populated_for_a_glance)
{
	auto_rig rig = rig_with_preload();

	rig_mount(rig, "device=hdd");
	cr_assert(within(10, rig_stat(rig, "store.disks.0.bytes_read") > FILE_BYTES * 0.9));
	close(open_and_read(rig, O_RDONLY, GLANCE_BLOCKS));
	assert_stat(rig, "reads.pushed_bytes", ==, 0);
	assert_stat(rig, "store.errors", ==, 0);
}

Test(preload, is_populated_but_for_a_sample_that_is_recorded)
{
	auto_rig rig = rig_with_preload();

	rig_mount(rig, "device=hdd");
	auto_fd fd = open_and_read(rig, O_RDONLY, BEGINNING_BLOCKS);

	cr_assert(within(10, rig_stat(rig, "reads.pushed_bytes") > FILE_BYTES * 0.8));
	rig_command(rig, "flush");
	double requirements = rig_stat(rig, "recorded.requirements");

	read_blocks(rig, fd, BLOCKS, BLOCK_BYTES);
	rig_command(rig, "flush");
	assert_stat(rig, "reads.pushed_bytes", <, FILE_BYTES * 0.95);
	assert_stat(rig, "recorded.requirements", >, requirements);
	assert_stat(rig, "store.errors", ==, 0);
}

Test(preload, is_populated_on_an_ssd_too)
{
	auto_rig rig = rig_with_preload();

	rig_mount(rig, "device=ssd");
	auto_fd fd = open_and_read(rig, O_RDONLY, BEGINNING_BLOCKS);

	cr_assert(within(10, rig_stat(rig, "reads.pushed_bytes") > FILE_BYTES * 0.8));
	read_blocks(rig, fd, BLOCKS, BLOCK_BYTES);
	assert_stat(rig, "store.errors", ==, 0);
}

Test(preload, is_not_populated_with_nopush)
{
	auto_rig rig = rig_with_preload();

	rig_mount(rig, "device=hdd,nopush");
	close(open_and_read(rig, O_RDONLY, BLOCKS));
	assert_stat(rig, "reads.pushed_bytes", ==, 0);
}

Test(preload, a_write_while_it_is_populated_shows_at_once)
{
	auto_rig rig = rig_with_preload();

	rig_mount(rig, "device=hdd");
	auto_fd fd = open_and_read(rig, O_RDWR, BEGINNING_BLOCKS);

	cr_assert(within(10, rig_stat(rig, "reads.pushed_bytes") > 0));
	for (off_t block = BLOCKS; block--;)
		must(pwrite(fd, "changed", 7, block * BLOCK_BYTES + 100));
	read_blocks(rig, fd, BLOCKS, BLOCK_BYTES);
}

Test(preload, keeps_neither_the_mount_busy_nor_a_killed_daemon_alive)
{
	require_root();
	auto_rig rig = rig_with_preload();

	for (int round = 0; round < 4; round++) {
		rig_mount(rig, "device=hdd,norecord");
		close(open_and_read(rig, O_RDONLY, BEGINNING_BLOCKS + round));
		must(umount(rig->mountpoint));
		cr_assert_eq(rig_kill(rig, 0), 0);

		rig_mount(rig, "device=hdd,norecord");
		auto_fd fd = open_and_read(rig, O_RDONLY, BEGINNING_BLOCKS + round);

		cr_assert_eq(WTERMSIG(rig_kill(rig, SIGKILL)), SIGKILL);
	}
}

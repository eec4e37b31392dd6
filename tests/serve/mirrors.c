/* A file that is read in both directions is stored in both, and served from either. */
#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "tests/engine/scene.h"

enum { STEP_BYTES = 512 * KIB, STEP_PAGES = 128, STEPS = 192, WALK_STEPS = 30 };

TestSuite(mirrors, .init = allow_long_run);

static const char *write_walks_both_ways(struct rig *rig)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	g_autoptr(GString) text = g_string_new("huddlefs-history 1\nfile 0 street\n");
	const char *path = in_scratch(rig, "history");

	for (int step = 0; step < STEPS; step++)
		g_string_append_printf(text, "requirement %d 0:%d+%d\n", step, step * STEP_PAGES,
				       STEP_PAGES);
	for (int walk = 0; walk < 60; walk++) {
		int first = g_rand_int_range(random, 0, STEPS - WALK_STEPS + 1);

		for (int i = 0; i < WALK_STEPS; i++)
			g_string_append_printf(text, "visit %d %d 9999999999 10000 0\n",
					       first + (walk % 2 ? i : WALK_STEPS - 1 - i), walk);
	}
	file_put(path, g_string_append(text, "end\n")->str);
	return path;
}

/* From a new mount, so that the cache hides nothing. */
static void assert_store_serves_backwards(struct rig *rig)
{
	g_autofree char *found = g_malloc(STEP_BYTES), *expected = g_malloc(STEP_BYTES);

	rig_mount(rig, "device=hdd");
	auto_fd original = must(open(in_dataset(rig, "street"), O_RDONLY));
	auto_fd fd = must(open(in_mount(rig, "street"), O_RDONLY));

	for (off_t step = STEPS - WALK_STEPS; step > WALK_STEPS; step--) {
		cr_assert_eq(read_fully(fd, found, STEP_BYTES, step * STEP_BYTES), STEP_BYTES);
		cr_assert_eq(read_fully(original, expected, STEP_BYTES, step * STEP_BYTES),
			     STEP_BYTES);
		cr_assert(!memcmp(found, expected, STEP_BYTES), "step %jd", (intmax_t)step);
	}
	assert_stat(rig, "reads.store_bytes", >=, (STEPS - 2 * WALK_STEPS) * STEP_BYTES);
	clear_fd(&fd);
	rig_unmount(rig);
}

static void mount_with_mirrors(struct rig *rig)
{
	file_fill(in_dataset(rig, "street"), (size_t)STEPS * STEP_BYTES, 1);
	file_settle(in_dataset(rig, "street"));
	rig_mount(rig, "device=hdd");
	must_run((HUDDLECTL), "import", rig->mountpoint, write_walks_both_ways(rig));
	rig_command(rig, "optimize");
	assert_stat(rig, "store.redundancy", ==, 2);
}

Test(mirrors, serve_the_same_bytes_and_stand_in_for_a_lost_segment)
{
	auto_rig rig = rig_new();

	mount_with_mirrors(rig);
	rig_command(rig, "verify");
	rig_unmount(rig);
	assert_store_serves_backwards(rig);

	must(unlink(first_segment(rig, in_state(rig, "store"))));
	assert_store_serves_backwards(rig);
}

Test(mirrors, are_all_that_a_lower_bound_takes_away)
{
	auto_rig rig = rig_new();

	mount_with_mirrors(rig);
	double unique_bytes = rig_stat(rig, "store.unique_bytes");

	rig_command(rig, "set max_size=150M");
	assert_stat(rig, "store.bytes", <=, 150 * MIB);
	assert_stat(rig, "store.unique_bytes", ==, unique_bytes);
	rig_command(rig, "set redundancy=1");
	assert_stat(rig, "store.bytes", ==, unique_bytes);
	assert_stat(rig, "store.unique_bytes", ==, unique_bytes);
}

/* Large histories, and little memory. */
#include <fcntl.h>
#include <signal.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "fs/history/history.h"
#include "tests/maintain/scene.h"

TestSuite(scale, .init = allow_long_run);

/* Imports a visit for each of so many requirements of one range, far apart in the file "sparse". */
static void teach(struct rig *rig, uint32_t first, uint32_t count, uint32_t pages, uint32_t rounds)
{
	g_autoptr(GString) text = g_string_new("huddlefs-history 1\nfile 0 sparse\n");

	for (uint32_t r = 0; r < count; r++)
		g_string_append_printf(text, "requirement %u 0:%lu+%u\n", r,
				       (first + r) * (pages + 1024UL), pages);
	for (uint32_t v = 0; v < count * rounds; v++)
		g_string_append_printf(text, "visit %u 0 1700000000 10000 300\n",
				       v % count * 7 % count);
	file_put(in_scratch(rig, "history"), g_string_append(text, "end\n")->str);
	rig_command(rig, rig_text(rig, "import %s", in_scratch(rig, "history")));
}

static void make_sparse(struct rig *rig)
{
	file_fill(in_dataset(rig, "sparse"), 8 * MIB, 1);
	must(truncate(in_dataset(rig, "sparse"), (off_t)1 << 40));
	file_settle(in_dataset(rig, "sparse"));
}

Test(scale, without_enough_memory_the_optimizer_fails_alone_and_says_why)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	rig_mount(rig, "device=hdd,optimizer_memory=4K");
	scene_walk(&scene);
	cr_assert_eq(rig_try_command(rig, "optimize"), -ENOMEM);
	assert_contains(stat_text(rig, "optimizer.reason"), "optimizer_memory");
	assert_contains(file_text(in_mount(rig, ".huddlefs/control")), "the optimizer left out");
	cr_assert_eq(scene_walk(&scene), 0);
	rig_command(rig, "set optimizer_memory=1G");
	rig_command(rig, "optimize");
	assert_stat(rig, "limits.unconsidered_visits", ==, 0);
	assert_store_serves(&scene);
}

Test(scale, short_of_memory_it_lays_out_the_later_part)
{
	auto_rig rig = rig_new();

	make_sparse(rig);
	rig_mount(rig, "device=hdd,norewrite");
	teach(rig, 0, 100000, 64, 1);
	rig_command(rig, "optimize");
	double peak_bytes = rig_stat(rig, "limits.optimizer_peak_bytes");

	assert_stat(rig, "layout.units", ==, 400000);
	rig_command(rig, "forget");
	teach(rig, 0, 100000, 64, 1);
	rig_command(rig, rig_text(rig, "set optimizer_memory=%.0f", peak_bytes * 0.7));
	rig_command(rig, "optimize");
	cr_assert_geq(rig_stat(rig, "limits.unconsidered_visits"), 50000);
	assert_stat(rig, "layout.units", ==,
		    4 * (100000 - rig_stat(rig, "limits.unconsidered_visits")));
}

static void assert_reads_right(struct rig *rig, off_t offset_bytes, size_t size_bytes)
{
	g_autofree char *found = g_malloc(size_bytes), *expected = g_malloc(size_bytes);
	auto_fd mounted = must(open(in_mount(rig, "sparse"), O_RDONLY));
	auto_fd plain = must(open(in_dataset(rig, "sparse"), O_RDONLY));

	cr_assert_eq(must(pread(mounted, found, size_bytes, offset_bytes)), size_bytes);
	cr_assert_eq(must(pread(plain, expected, size_bytes, offset_bytes)), size_bytes);
	cr_assert_not(memcmp(found, expected, size_bytes));
}

Test(scale, units_grow_where_there_would_be_too_many_and_serve_reads_of_any_size)
{
	auto_rig rig = rig_new();
	const char *options = "device=hdd,max_size=6M,without=starts:moves:copies:siblings:dataset";

	make_sparse(rig);
	rig_mount(rig, options);
	teach(rig, 1, 1000, 16384, 1);
	teach(rig, 0, 1, 1024, 100);
	rig_command(rig, "optimize");
	rig_remount(rig, options);
	assert_stat(rig, "layout.units", ==, 1000 * 512 + 32);
	assert_reads_right(rig, 700 * KIB + 1, 100);
	assert_reads_right(rig, 0, 4 * MIB);
	assert_stat(rig, "reads.store_bytes", >=, 4 * MIB);
	rig_command(rig, "verify --dataset");
	assert_stat(rig, "store.errors", ==, 0);
}

static int count_parts(struct rig *rig)
{
	g_autoptr(GDir) listing = g_dir_open(rig->state, 0, NULL);
	int count = 0;

	for (const char *name; (name = g_dir_read_name(listing));)
		count += g_str_has_prefix(name, "part-");
	return count;
}

static void assert_store_serves_start(struct rig *rig)
{
	assert_reads_right(rig, 0, 4 * MIB);
	assert_stat(rig, "reads.store_bytes", >=, 4 * MIB);
}

Test(scale, a_large_index_is_mapped_and_its_parts_can_be_damaged_at_any_time)
{
	auto_rig rig = rig_new();
	const char *options =
		"device=hdd,norecord,max_size=6M,without=starts:moves:copies:siblings:dataset";
	const char *cut_parts_short =
		rig_text(rig, "for part in '%s'/part-*; do echo >$part; done", rig->state);

	make_sparse(rig);
	rig_mount(rig, options);
	teach(rig, 1, 500, 16384, 1);
	teach(rig, 0, 1, 1024, 100);
	rig_command(rig, "optimize");
	cr_assert_gt(count_parts(rig), 0);
	assert_contains(file_text(rig_text(rig, "/proc/%d/maps", rig->daemon)), "/part-");
	must_run("sh", "-c", cut_parts_short);
	assert_store_serves_start(rig);
	cr_assert_eq(rig_try_command(rig, "verify"), -EUCLEAN);

	rig_remount(rig, options);
	assert_store_serves_start(rig);
	rig_command(rig, "verify");
	assert_stat(rig, "store.errors", ==, 0);
	rig_unmount(rig);

	must_run("sh", "-c", cut_parts_short);
	rig_mount(rig, options);
	assert_reads_right(rig, 0, 4 * MIB);
	assert_stat(rig, "store.errors", >, 0);
	rig_command(rig, "optimize");
	rig_remount(rig, options);
	assert_store_serves_start(rig);
	rig_command(rig, "forget");
	cr_assert_eq(count_parts(rig), 0);
}

Test(scale, a_little_more_history_is_added_by_itself)
{
	auto_rig rig = rig_new();
	struct scene scene = scene_make(rig, "scene", 2, 8 * KIB);

	make_sparse(rig);
	rig_mount(rig, "device=hdd,without=dataset");
	teach(rig, 0, 1000, 1, 2);
	rig_command(rig, "optimize");
	double written_bytes = rig_stat(rig, "store.bytes_written");
	double est_before = rig_stat(rig, "layout.est_before");

	for (int i = 0; i < 10; i++)
		scene_walk(&scene);
	rig_command(rig, "optimize");
	cr_assert_str_eq(stat_text(rig, "layout.method"), "extension");
	assert_stat(rig, "store.bytes_written", <=,
		    written_bytes + 2 * (double)scene_bytes(&scene));
	assert_stat(rig, "layout.est_before", >, est_before);
	rig_remount(rig, "device=hdd");
	assert_store_serves(&scene);
	assert_reads_right(rig, 1025 * 4096, 4096);
	rig_command(rig, "verify --dataset");
	assert_stat(rig, "validation.differing_bytes", ==, 0);
}

Test(scale, a_busy_corner_pushes_out_neither_the_rest_of_the_history_nor_its_copies)
{
	auto_rig rig = rig_new();

	make_sparse(rig);
	rig_mount(rig, "device=hdd");
	teach(rig, 10, 1000, 1, 2);
	rig_command(rig, "optimize");
	double unique_bytes = rig_stat(rig, "store.unique_bytes");

	cr_assert_gt(unique_bytes, 0);
	teach(rig, 0, 5, 1, 2 * LOG_VISITS / 5);
	rig_command(rig, "optimize");
	assert_stat(rig, "store.unique_bytes", >=, unique_bytes);
	/* The weights go with an export. */
	const char *export = file_text(in_mount(rig, ".huddlefs/history"));

	assert_contains(export, "\n#repeats 1\n");
	file_put(in_scratch(rig, "export"), export);
	rig_command(rig, "forget");
	rig_command(rig, rig_text(rig, "import %s", in_scratch(rig, "export")));
	assert_contains(file_text(in_mount(rig, ".huddlefs/history")), "\n#repeats 1\n");
}

/* huddlectl on real mounts. */
#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "tests/support/rig.h"
#include "tests/support/text.h"

#define SCENE "a <b> & \"c\".bin"
enum { SCENE_BYTES = 32 << 20, PIECE_BYTES = 8192, FRAMES = 6, PIECES_PER_FRAME = 16, RUNS = 4 };

#define huddlectl(...) must_run((HUDDLECTL), __VA_ARGS__)

TestSuite(commands, .timeout = 60);

/* Scattered over the file, and never twice the same. */
static int piece_offset(int piece)
{
	return piece * 37 % 127 * (SCENE_BYTES / 128) + PIECE_BYTES;
}

static const char *write_trace(struct rig *rig)
{
	g_autoptr(GString) trace = g_string_new(NULL);
	const char *path = in_scratch(rig, "walk.tsv");

	for (int i = 0; i < RUNS * FRAMES * PIECES_PER_FRAME; i++) {
		int piece = i % (FRAMES * PIECES_PER_FRAME);

		g_string_append_printf(trace, "%d\t" SCENE "\t%d\t%d\r\n",
				       piece / PIECES_PER_FRAME * 20000 + piece,
				       piece_offset(piece), PIECE_BYTES);
	}
	file_put(path, trace->str);
	return path;
}

static void read_scene(struct rig *rig)
{
	file_evict(in_mount(rig, SCENE));
	auto_fd mounted = must(open(in_mount(rig, SCENE), O_RDONLY));
	auto_fd original = must(open(in_dataset(rig, SCENE), O_RDONLY));
	char got[PIECE_BYTES], expected[PIECE_BYTES];

	for (int piece = 0; piece < FRAMES * PIECES_PER_FRAME; piece++) {
		cr_assert_eq(pread(mounted, got, PIECE_BYTES, piece_offset(piece)), PIECE_BYTES);
		cr_assert_eq(pread(original, expected, PIECE_BYTES, piece_offset(piece)),
			     PIECE_BYTES);
		cr_assert(!memcmp(got, expected, PIECE_BYTES));
	}
}

static void make_scene(struct rig *rig)
{
	file_fill(in_dataset(rig, SCENE), SCENE_BYTES, 1);
	file_settle(in_dataset(rig, SCENE));
}

static void mount_with_history(struct rig *rig)
{
	make_scene(rig);
	rig_mount(rig, "device=hdd");
	huddlectl("import", rig->mountpoint, write_trace(rig));
}

Test(commands, a_dry_run_writes_nothing_and_optimize_does)
{
	auto_rig rig = rig_new();

	mount_with_history(rig);
	assert_contains(huddlectl("optimize", "--dry-run", rig->mountpoint), "\n      1.00 ");
	cr_assert_eq(rig_stat(rig, "generation"), 0);
	cr_assert_eq(rig_stat(rig, "store.bytes_written"), 0);
	cr_assert_gt(rig_stat(rig, "preview.0.gain"), 0);

	cr_assert_str_not_empty(huddlectl("optimize", rig->mountpoint));
	cr_assert_eq(rig_stat(rig, "generation"), 1);
	read_scene(rig);
	cr_assert_gt(rig_stat(rig, "reads.store_bytes"), 0);
	assert_contains(huddlectl("stats", "--json", rig->mountpoint), "\"generation\": 1,");
	assert_contains(huddlectl("stats", rig->mountpoint), "EST");

	huddlectl("forget", rig->mountpoint);
	cr_assert_eq(rig_stat(rig, "store.bytes"), 0);
	cr_assert_str_eq(huddlectl("export", rig->mountpoint), "huddlefs-history 1\nend\n");
}

Test(commands, verify_fails_on_a_damaged_store)
{
	auto_rig rig = rig_new();

	mount_with_history(rig);
	huddlectl("optimize", rig->mountpoint);
	huddlectl("verify", rig->mountpoint);
	must_run("find", in_state(rig, "store"), "-type", "f", "-size", "+64k", "-exec", "truncate",
		 "-s", "8K", "{}", "+");
	struct outcome outcome = run_program((HUDDLECTL), "verify", rig->mountpoint);

	cr_assert_eq(outcome.status, 1);
	assert_contains(outcome.errors, "damaged");
}

Test(commands, pause_resume_and_set_reach_the_daemon)
{
	auto_rig rig = rig_new();

	make_scene(rig);
	rig_mount(rig, NULL);
	huddlectl("pause", rig->mountpoint);
	read_scene(rig);
	huddlectl("flush", rig->mountpoint);
	cr_assert_eq(rig_stat(rig, "recorded.requirements"), 0);
	huddlectl("resume", rig->mountpoint);
	read_scene(rig);
	huddlectl("flush", rig->mountpoint);
	cr_assert_gt(rig_stat(rig, "recorded.requirements"), 0);

	huddlectl("set", rig->mountpoint, "redundancy=1.25", "cache=8M");
	cr_assert_eq(rig_stat(rig, "settings.redundancy"), 1.25);
	cr_assert_eq(rig_stat(rig, "settings.cache"), 8 << 20);
}

/* A figure that the daemon renames would otherwise go missing without a word. */
Test(commands, the_report_and_the_metrics_find_all_their_figures)
{
	auto_rig rig = rig_new();

	mount_with_history(rig);
	huddlectl("set", rig->mountpoint, "interval=1h");
	huddlectl("optimize", rig->mountpoint);
	read_scene(rig);
	/* A file is ranked only once it has been waited for. */
	assert_same_bytes(in_mount(rig, SCENE), in_dataset(rig, SCENE));
	const char *page = huddlectl("report", rig->mountpoint);

	assert_contains(page, "<td>a &lt;b&gt; &amp; &quot;c&quot;.bin</td><td>32 MiB</td>");
	cr_assert_null(strstr(page, "class=\"note\""), "a chart is missing: %s", page);
	g_auto(GStrv) lines =
		g_strsplit(huddlectl("stats", "--prometheus", rig->mountpoint), "\n", -1);

	for (char **line = lines; *line; line++)
		if (g_str_has_prefix(*line, "# TYPE"))
			cr_assert(g_str_has_prefix(line[1], "huddlefs_"), "no sample for %s",
				  *line);
}

Test(commands, a_bad_file_among_good_ones_imports_nothing)
{
	auto_rig rig = rig_new();
	const char *bad = in_scratch(rig, "bad.tsv");

	rig_mount(rig, NULL);
	file_put(bad, "0\ta\t0\t1\n1\t../outside\t0\t1\n");
	struct outcome outcome =
		run_program((HUDDLECTL), "import", rig->mountpoint, write_trace(rig), bad);

	cr_assert_eq(outcome.status, 1);
	assert_contains(outcome.errors, "bad.tsv, line 2: the path '../outside'");
	cr_assert_lt(rig_try_command(rig, rig_text(rig, "import %s", bad)), 0);
	cr_assert_str_eq(huddlectl("export", rig->mountpoint), "huddlefs-history 1\nend\n");
}

Test(commands, a_trace_may_name_files_by_the_dataset_or_the_mount)
{
	auto_rig rig = rig_new();
	const char *trace = in_scratch(rig, "reads.csv");

	file_put(in_dataset(rig, "a"), "short");
	rig_mount(rig, NULL);
	file_put(trace,
		 rig_text(rig, "time,path,offset,length\n0,\"%s\",0,5\n1,\"%s\",0,5\n2,a,8192,1\n",
			  in_dataset(rig, "a"), in_mount(rig, "a")));
	struct outcome outcome = run_program((HUDDLECTL), "import", rig->mountpoint, trace);

	cr_assert_eq(outcome.status, 0, "%s", outcome.errors);
	assert_contains(outcome.errors, "1 of the 2 ranges checked lie past");
	assert_contains(huddlectl("export", rig->mountpoint),
			"file 0 a\nrequirement 0 0:0+1 0:2+1\n");
}

Test(commands, history_may_name_what_the_dataset_lacks)
{
	auto_rig rig = rig_new();
	const char *trace = in_scratch(rig, "stale.tsv");

	mount_with_history(rig);
	file_fill(in_scratch(rig, "outside"), 1 << 20, 2);
	must(symlink("../outside", in_dataset(rig, "link")));
	file_put(in_dataset(rig, "folder/file"), "short");
	file_put(trace,
		 "0\tlink\t0\t9999\n1\tfolder\t0\t9999\n2\tfolder/file\t99999\t1\n3\tgone\t0\t1\n");
	huddlectl("import", rig->mountpoint, trace, trace, trace,
		  (SOURCE_DIR "/tests/history/format-1.history"));
	huddlectl("optimize", rig->mountpoint);
	cr_assert_eq(rig_stat(rig, "generation"), 1);
	cr_assert_null(strstr(file_text(in_mount(rig, ".huddlefs/layout.json")), "\"link\""));
	read_scene(rig);
}

/* The new node sees the dataset through another FUSE filesystem, under other inode numbers. */
Test(commands, a_new_node_on_a_shared_filesystem_is_fast_at_once)
{
	auto_rig first = rig_new();
	auto_rig server = rig_new();
	auto_rig second = rig_new();
	const char *history = in_scratch(first, "scene.history");

	first->dataset = in_dataset(server, "project");
	make_scene(first);
	rig_mount(first, "device=hdd");
	for (int i = 0; i < RUNS; i++)
		read_scene(first);
	huddlectl("export", first->mountpoint, "-o", history);
	huddlectl("optimize", first->mountpoint);

	rig_mount(server, "norecord");
	second->dataset = in_mount(server, "project");
	rig_mount(second, "device=hdd,trust=mtime");
	huddlectl("import", second->mountpoint, history);
	huddlectl("optimize", second->mountpoint);
	cr_assert_lt(rig_stat(second, "layout.seeks"), rig_stat(second, "layout.seeks_before"));
	cr_assert_leq(rig_stat(second, "layout.seeks"), 1.1 * rig_stat(first, "layout.seeks"));
	read_scene(second);
	cr_assert_eq(rig_stat(second, "reads.dataset_bytes"), 0);
	cr_assert_gt(rig_stat(second, "reads.store_bytes"), 0);
}

Test(commands, a_user_can_import_and_others_can_only_look)
{
	enum { OWNER = NOBODY, OTHER = 61002 };
	auto_rig rig = rig_new();
	const char *program = in_scratch(rig, "huddlectl");

	require_root();
	must_run("install", (HUDDLECTL), program);
	rig_mount(rig, "allow_other");
	must_run("chmod", "a+rx", rig->root, rig->dataset);
	assert_contains(output_of(run_as(OTHER, program, "stats", "--prometheus", rig->mountpoint)),
			"path=\"\"");
	assert_contains(run_as(OTHER, program, "forget", rig->mountpoint).errors, "only the owner");
	assert_contains(run_as(OTHER, program, "report", rig->mountpoint).errors, "only the owner");
	rig_unmount(rig);

	rig->state = in_scratch(rig, "state of the user");
	rig_use_user(rig, OWNER);
	rig_mount(rig, NULL);
	output_of(run_as(OWNER, program, "import", rig->mountpoint, write_trace(rig)));
	assert_contains(output_of(run_as(OWNER, program, "export", rig->mountpoint)),
			"\nrequirement 5 ");
}

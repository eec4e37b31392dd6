/* huddlectl warm, evict and list. */
#include <fcntl.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "tests/maintain/scene.h"
#include "tests/support/sources.h"

#define huddlectl(...) must_run((HUDDLECTL), __VA_ARGS__)

TestSuite(warming, .timeout = 60);

static void mount_files(struct rig *rig, const char *options)
{
	file_fill(in_dataset(rig, "a"), 3 * MIB + 5, 1);
	file_fill(in_dataset(rig, "f/b c"), MIB, 2);
	file_fill(in_dataset(rig, "f/g/--pin"), 100, 3);
	file_fill(in_dataset(rig, "f/two\nlines"), 100, 4);
	file_put(in_dataset(rig, "f/empty"), "");
	file_put(in_scratch(rig, "outside"), "secret");
	must(symlink(in_scratch(rig, "outside"), in_dataset(rig, "f/link")));
	rig_mount(rig, options);
}

static struct outcome with_list(struct rig *rig, const char *command, const char *list)
{
	file_put(in_scratch(rig, "list"), list);
	return run_program("sh", "-c", "\"$0\" \"$1\" \"$2\" - <\"$3\"", (HUDDLECTL), command,
			   rig->mountpoint, in_scratch(rig, "list"));
}

Test(warming, files_and_folders_are_copied_and_evicted_by_any_spelling)
{
	auto_rig rig = rig_new();

	mount_files(rig, NULL);
	assert_contains(huddlectl("warm", rig->mountpoint, "./f/", in_mount(rig, "f/g/../b c")),
			"of 3 files");
	assert_stat(rig, "store.bytes", ==, MIB + 200);
	output_of(with_list(rig, "warm", "\ufeffa \r\n\r\nf/b c\r\n"));
	rig_remount(rig, NULL);
	assert_same_bytes(in_mount(rig, "a"), in_dataset(rig, "a"));
	assert_same_bytes(in_mount(rig, "f/two\nlines"), in_dataset(rig, "f/two\nlines"));
	assert_stat(rig, "reads.dataset_bytes", ==, 0);
	assert_contains(huddlectl("warm", rig->mountpoint, "."), "copied 0 B");

	must(unlink(in_dataset(rig, "a")));
	huddlectl("evict", rig->mountpoint, "a", "f/g");
	assert_stat(rig, "store.kept_bytes", ==, MIB + 100);
	output_of(with_list(rig, "evict", "f"));
	assert_stat(rig, "store.bytes", ==, 0);
}

Test(warming, one_bad_path_changes_nothing)
{
	auto_rig rig = rig_new();

	mount_files(rig, "max_size=3M");
	huddlectl("warm", "--pin", rig->mountpoint, "f/g");
	const char *const cases[][3] = {
		{ "warm", "missing", "'missing': No such file" },
		{ "warm", "../outside", "outside the mount" },
		{ "warm", in_scratch(rig, "outside"), "outside the mount" },
		{ "warm", "f/link", "outside the mount" },
		{ "warm", "", "empty path" },
		{ "warm", "a", "too large" },
		{ "evict", "missing", "'missing': No such file" },
		{ "unpin", "missing", "'missing': No such file" },
		{ "list", "missing", "'missing': No such file" },
		{ "evict", "/", "outside the mount" },
	};

	for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
		struct outcome outcome =
			run_program((HUDDLECTL), cases[i][0], rig->mountpoint, "f", cases[i][1]);

		cr_assert_eq(outcome.status, 1, "%s", cases[i][1]);
		assert_contains(outcome.errors, cases[i][2]);
		assert_stat(rig, "store.bytes", ==, 100);
	}
	assert_contains(with_list(rig, "evict", "f\n\n/none\n").errors,
			"line 3: cannot evict '/none'");
	/* Taken for names that end with NULs, this would have a "." in it. */
	assert_contains(run_program("sh", "-c", "printf 'f\\0.\\0\\n\\0' | \"$0\" evict \"$1\" -",
				    (HUDDLECTL), rig->mountpoint)
				.errors,
			"UTF-16");
	cr_assert_eq(rig_try_command(rig, "warm ../outside"), -EINVAL);
	cr_assert_eq(rig_try_command(rig, "warm f/link"), -EINVAL);
	assert_stat(rig, "store.pinned_bytes", ==, 100);
}

Test(warming, pinned_files_stay_through_reads_layouts_and_mounts)
{
	auto_rig rig = rig_new();
	struct scene scene = scene_make(rig, "scene", 32, 16 * KIB);
	const char *options = "max_size=3M,keep=always,device=hdd";

	mount_files(rig, options);
	scene_walk(&scene);
	rig_command(rig, "optimize");
	huddlectl("warm", "--pin", rig->mountpoint, "f/b c");
	rig_remount(rig, options);
	scene_walk(&scene);
	rig_command(rig, "optimize");
	scene_walk(&scene);
	assert_stat(rig, "store.pinned_bytes", ==, MIB);
	assert_stat(rig, "store.bytes", <=, 3 * MIB);
	rig_remount(rig, options);
	assert_same_bytes(in_mount(rig, "f/b c"), in_dataset(rig, "f/b c"));
	assert_stat(rig, "reads.dataset_bytes", ==, 0);
	huddlectl("evict", rig->mountpoint, "f");
	assert_stat(rig, "store.pinned_bytes", ==, 0);
}

Test(warming, without_a_path_it_copies_what_the_history_has_read)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	mount_files(rig, "device=hdd");
	scene_walk(&scene);
	huddlectl("warm", rig->mountpoint);
	assert_stat(rig, "store.bytes", ==, (double)scene_bytes(&scene));
	cr_assert_eq(scene_walk(&scene), 1);
	rig_command(rig, "set max_size=200K");
	assert_contains(huddlectl("warm", rig->mountpoint), "no room for the history's oldest");
}

Test(warming, what_is_evicted_from_a_layout_does_not_come_back_by_itself)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	scene_learn(&scene, NULL);
	assert_contains(huddlectl("evict", rig->mountpoint, "scene/0", "scene/1"),
			"dropped 128 KiB");
	rig_remount(rig, "device=hdd");
	rig_command(rig, "optimize");
	assert_stat(rig, "store.bytes", ==, (double)scene_bytes(&scene) / 2);
	cr_assert_eq(scene_walk(&scene), 0.5);
	huddlectl("evict", rig->mountpoint, ".");
	cr_assert_eq(count_segments(in_state(rig, "store")), 0);
}

Test(warming, no_layout_pushes_out_what_was_warmed)
{
	auto_rig rig = rig_new();
	struct scene scene = scene_make(rig, "scene", 32, 16 * KIB);
	const char *options = "max_size=3M,device=hdd";

	mount_files(rig, options);
	huddlectl("warm", rig->mountpoint, "f", "scene/0");
	for (scene.twist = 0; scene.twist < 2; scene.twist++) {
		scene_walk(&scene);
		rig_command(rig, "optimize");
	}
	assert_stat(rig, "store.bytes", >, rig_stat(rig, "store.kept_bytes"));
	assert_stat(rig, "store.kept_bytes", ==, 2 * MIB + 200);
	rig_remount(rig, options);
	assert_same_bytes(in_mount(rig, "f/b c"), in_dataset(rig, "f/b c"));
	assert_same_bytes(in_mount(rig, "scene/0"), in_dataset(rig, "scene/0"));
	assert_stat(rig, "reads.dataset_bytes", ==, 0);
}

/* Runs a command line in a folder. "$0" is huddlectl, and "$1" the mount point. */
static struct outcome in_folder(struct rig *rig, const char *folder, const char *line)
{
	return run_program("sh", "-c", rig_text(rig, "cd \"$2\" && %s", line), (HUDDLECTL),
			   rig->mountpoint, folder);
}

Test(warming, it_takes_what_find_prints_from_any_working_directory)
{
	auto_rig rig = rig_new();

	file_put(in_dataset(rig, "b c"), "a namesake at the top");
	must(mkfifo(in_dataset(rig, "pipe"), 0600));
	mount_files(rig, NULL);
	must(symlink(rig->mountpoint, in_scratch(rig, "alias")));
	const char *const cases[][2] = {
		{ rig->root, "find alias/f -type f -print0" },
		{ rig->root, "find alias/f alias/pipe -print0" },
		{ rig->mountpoint, "find f -print0" },
		{ in_mount(rig, "f"), "find . -print0" },
		{ in_mount(rig, "f/g"), "find .. -type f -print0" },
		{ in_mount(rig, "f"), "echo f" },
		{ in_dataset(rig, "f"), "find * -type f -print0" },
		{ "/", rig_text(rig, "find %s -type f -print0", in_dataset(rig, "f")) },
	};

	for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
		output_of(in_folder(rig, cases[i][0],
				    rig_text(rig, "%s | \"$0\" warm \"$1\" -", cases[i][1])));
		cr_assert_eq(rig_stat(rig, "store.bytes"), MIB + 200, "%s", cases[i][1]);
		rig_command(rig, "forget");
	}
	output_of(in_folder(rig, rig->root, "find alias/f -name 'b*' | \"$0\" warm alias -"));
	assert_stat(rig, "store.bytes", ==, MIB);
	output_of(in_folder(rig, in_mount(rig, "f"), "\"$0\" warm \"$1\" g a"));
	assert_stat(rig, "store.bytes", ==, 4 * MIB + 105);
	assert_contains(in_folder(rig, in_mount(rig, "f"), "\"$0\" evict \"$1\" 'b c'").errors,
			"from the top of the mount");
	assert_stat(rig, "store.bytes", ==, 4 * MIB + 105);
}

Test(warming, links_are_followed_within_the_dataset_and_never_round_a_loop)
{
	auto_rig rig = rig_new();
	const char *const links[][2] = {
		{ "../lib/a", "relative" },
		{ "../lib/set", "folder" },
		{ in_dataset(rig, "lib/b"), "absolute" },
		{ in_mount(rig, "lib/c"), "by the mount" },
		{ in_scratch(rig, "alias/lib/d"), "by a link outside" },
		{ "folder/../e", "up from a link" },
		{ "..", "up" },
		{ "loop", "loop" },
		{ "missing", "dangling" },
		{ "../../outside", "outside" },
	};

	for (const char *const *name = WORDS("a", "b", "c", "d", "e", "set/f", "unlinked"); *name;
	     name++)
		file_fill(in_dataset(rig, "lib/%s", *name), 1000, 1);
	file_fill(in_dataset(rig, "shot/scene"), 1000, 1);
	file_put(in_scratch(rig, "outside"), "secret");
	must(symlink(rig->dataset, in_scratch(rig, "alias")));
	must(symlink("../../shot", in_dataset(rig, "lib/set/back")));
	for (size_t i = 0; i < G_N_ELEMENTS(links); i++)
		must(symlink(links[i][0], in_dataset(rig, "shot/%s", links[i][1])));
	rig_mount(rig, NULL);
	assert_contains(huddlectl("warm", "--pin", rig->mountpoint, "shot"), "left out 3 links");
	assert_stat(rig, "store.bytes", ==, 7000);
	assert_stat(rig, "store.pinned_bytes", ==, 7000);
	output_of(with_list(rig, "evict", "shot/relative\nshot/folder/f\n"));
	assert_stat(rig, "store.kept_bytes", ==, 5000);
	output_of(with_list(rig, "warm", "shot/folder/f\nshot/outside\n"));
	assert_stat(rig, "store.kept_bytes", ==, 6000);
}

Test(warming, hard_links_are_stored_once_and_served_under_each_name)
{
	auto_rig rig = rig_new();

	file_fill(in_dataset(rig, "d/0"), 2 * MIB, 1);
	for (const char *const *name = WORDS("d/1", "d/2", "elsewhere"); *name; name++)
		must(link(in_dataset(rig, "d/0"), in_dataset(rig, "%s", *name)));
	rig_mount(rig, "max_size=3M");
	assert_contains(huddlectl("warm", rig->mountpoint, "d"), "2 MiB of 1 file");
	assert_contains(huddlectl("warm", rig->mountpoint, "elsewhere"), "copied 0 B");
	for (const char *const *name = WORDS("d/0", "d/1", "d/2", "elsewhere"); *name; name++) {
		rig_remount(rig, "max_size=3M");
		assert_same_bytes(in_mount(rig, "%s", *name), in_dataset(rig, "d/0"));
		assert_stat(rig, "reads.dataset_bytes", ==, 0);
	}
	flip_byte_keeping_mtime(in_dataset(rig, "elsewhere"), 5);
	assert_same_bytes(in_mount(rig, "d/1"), in_dataset(rig, "d/0"));
	assert_same_bytes(in_mount(rig, "d/2"), in_dataset(rig, "d/0"));
}

Test(warming, holes_take_no_room_and_end_with_the_version)
{
	auto_rig rig = rig_new();
	auto_fd fd = must(open(in_dataset(rig, "sparse"), O_WRONLY | O_CREAT, 0644));

	must(pwrite(fd, "first", 5, 8 * MIB + 7));
	must(pwrite(fd, "second", 6, 20 * MIB - 3));
	must(ftruncate(fd, 32 * MIB + 5));
	clear_fd(&fd);
	rig_mount(rig, "max_size=1M");
	huddlectl("warm", "--pin", rig->mountpoint, "sparse");
	double stored_bytes = rig_stat(rig, "store.bytes");

	cr_assert(stored_bytes > 0 && stored_bytes <= 192 * KIB);
	rig_remount(rig, "max_size=1M");
	assert_same_bytes(in_mount(rig, "sparse"), in_dataset(rig, "sparse"));
	assert_stat(rig, "reads.dataset_bytes", ==, 0);
	assert_stat(rig, "store.bytes", ==, stored_bytes);
	rig_command(rig, "verify --dataset");
	flip_byte_keeping_mtime(in_dataset(rig, "sparse"), MIB);
	assert_same_bytes(in_mount(rig, "sparse"), in_dataset(rig, "sparse"));
	rig_remount(rig, "max_size=1M");
	assert_same_bytes(in_mount(rig, "sparse"), in_dataset(rig, "sparse"));
}

Test(warming, it_goes_on_past_what_it_cannot_take_and_names_that)
{
	auto_rig rig = rig_new();

	file_fill(in_dataset(rig, "f/being written"), 100, 1);
	file_fill(in_dataset(rig, "f/unreadable"), 100, 1);
	file_fill(in_dataset(rig, "f/closed/file"), 100, 1);
	rig_use_user(rig, NOBODY);
	mount_files(rig, NULL);
	must_run("chown", "-hR", G_STRINGIFY(NOBODY), rig->dataset);
	must_run("chmod", "0", in_dataset(rig, "f/unreadable"), in_dataset(rig, "f/closed"));
	auto_fd writer = must(open(in_dataset(rig, "f/being written"), O_WRONLY));

	file_put(in_scratch(rig, "list"), "missing\n/outside\nf\n");
	must_run("cp", HUDDLECTL,
		 in_scratch(rig, "huddlectl")); /* the build folder may be private */
	struct outcome outcome =
		run_as(NOBODY, "sh", "-c", "\"$0\" warm \"$1\" - <\"$2\"",
		       in_scratch(rig, "huddlectl"), rig->mountpoint, in_scratch(rig, "list"));

	cr_assert_eq(outcome.status, 1, "%s", outcome.errors);
	for (const char *const *part = WORDS(
		     "'missing': No such file", "line 2: cannot warm '/outside'",
		     "'f/being written': it is being written", "'f/unreadable': Permission denied",
		     "'f/closed': Permission denied", "MiB of 3 files in the store");
	     *part; part++)
		assert_contains(outcome.errors, *part);
}

/* The server logs each request. */
static long count_requests(struct rig *rig, const char *line)
{
	file_put(in_scratch(rig, "requests"), "");
	output_of(in_folder(rig, in_scratch(rig, "server"), line));
	return strtol(must_run("grep", "-c", "lstat name", in_scratch(rig, "requests")), NULL, 10);
}

Test(warming, a_list_costs_a_share_no_lookup_for_each_file)
{
	auto_rig rig = rig_new();
	const char *ssh = in_scratch(rig, "logging-ssh");

	for (int i = 0; i < 400; i++)
		file_put(in_scratch(rig, "server/%d/%d", i % 4, i), "tile");
	file_put(ssh,
		 rig_text(rig, "#!/bin/sh\nexec /usr/lib/openssh/sftp-server -e -l VERBOSE 2>>%s\n",
			  in_scratch(rig, "requests")));
	must(chmod(ssh, 0755));
	mount_sshfs(rig, in_scratch(rig, "server"), rig->dataset,
		    rig_text(rig, "ssh_command=%s", ssh));
	/* It is refused as soon as the files have been listed. */
	rig_mount(rig, "trust=mtime,max_size=17K");
	cr_assert_lt(count_requests(
			     rig, "find . -type f | \"$0\" warm \"$1\" - 2>&1 | grep 'too large'"),
		     40);
}

Test(warming, max_size_is_advised_only_where_raising_it_would_help)
{
	auto_rig rig = rig_new();

	mount_tmpfs(in_scratch(rig, "small"), 0);
	must_run("mount", "-o", "remount,size=2M", in_scratch(rig, "small"));
	mount_files(rig, rig_text(rig, "max_size=500K,store=%s", in_scratch(rig, "small/store")));
	assert_contains(run_program((HUDDLECTL), "warm", rig->mountpoint, "f").errors,
			"raise max_size");
	const char *advice = run_program((HUDDLECTL), "warm", rig->mountpoint, "a").errors;

	assert_contains(advice, "the store's disk has room for");
	cr_assert_null(strstr(advice, "max_size"));
}

Test(warming, what_a_layout_has_is_warmed_from_there)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	scene_learn(&scene, NULL);
	assert_contains(huddlectl("warm", "--pin", rig->mountpoint, "scene"), "copied 0 B");
	assert_stat(rig, "store.pinned_bytes", ==, (double)scene_bytes(&scene));
	assert_contains(huddlectl("verify", "--dataset", rig->mountpoint),
			"no copy in use differs");
}

Test(warming, list_counts_each_byte_once_and_keeps_names_as_text)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	mount_files(rig, NULL);
	rig_unmount(rig);
	scene_learn(&scene, NULL);
	huddlectl("warm", "--pin", rig->mountpoint, "f", "scene/1");
	cr_assert_str_eq(huddlectl("list", "--json", rig->mountpoint, "scene/0",
				   in_dataset(rig, "scene/1"), "f/two\nlines", "a"),
			 "[\n"
			 "  {\"path\": \"f/two\\nlines\", \"size_bytes\": 100, \"stored_bytes\": "
			 "100, \"pinned_bytes\": 100},\n"
			 "  {\"path\": \"scene/0\", \"size_bytes\": 65536, \"stored_bytes\": "
			 "65536, \"pinned_bytes\": 0},\n"
			 "  {\"path\": \"scene/1\", \"size_bytes\": 65536, \"stored_bytes\": "
			 "65536, \"pinned_bytes\": 65536}\n"
			 "]\n");
	assert_contains(huddlectl("list", rig->mountpoint), "100 B  f/two\\x0alines\n");
	assert_contains(huddlectl("list", rig->mountpoint, "f"), "1.0 MiB  in 4 files\n");
	json_auto_t *files = json_load_file(in_mount(rig, ".huddlefs/files.json"), 0, NULL);

	cr_assert_eq(json_array_size(files), 8);
	huddlectl("evict", rig->mountpoint, ".");
	cr_assert_str_eq(huddlectl("list", "--json", rig->mountpoint), "[]\n");
}

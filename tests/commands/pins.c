/* What a pin covers, how long it lasts, and what it is good for. */
#include <fcntl.h>
#include <signal.h>
#include <sys/stat.h>

#include "tests/maintain/scene.h"
#include "tests/support/sources.h"

#define huddlectl(...) must_run((HUDDLECTL), __VA_ARGS__)

TestSuite(pins, .timeout = 60);

static void add_and_read(struct rig *rig, const char *path)
{
	file_fill(in_dataset(rig, "%s", path), 1000, g_random_int());
	file_settle(in_dataset(rig, "%s", path));
	assert_same_bytes(in_mount(rig, "%s", path), in_dataset(rig, "%s", path));
	rig_command(rig, "flush");
}

Test(pins, a_folder_covers_what_is_added_to_it_until_it_is_unpinned)
{
	auto_rig rig = rig_new();

	file_fill(in_dataset(rig, "shots/12/first"), 1000, 1);
	rig_mount(rig, "keep=never");
	huddlectl("warm", "--pin", rig->mountpoint, "shots/12");
	rig_remount(rig, "keep=never");
	add_and_read(rig, "shots/12/new/second");
	add_and_read(rig, "shots/12/first");
	add_and_read(rig, "shots/beside");
	assert_stat(rig, "store.pinned_bytes", ==, 2000);
	assert_contains(huddlectl("unpin", rig->mountpoint, "shots/12/first"), "unpinned 1.0 KiB");
	assert_same_bytes(in_mount(rig, "shots/12/first"), in_dataset(rig, "shots/12/first"));
	assert_stat(rig, "store.pinned_bytes", ==, 1000);
	huddlectl("unpin", rig->mountpoint, "shots");
	rig_remount(rig, "keep=never");
	add_and_read(rig, "shots/12/third");
	assert_stat(rig, "store.pinned_bytes", ==, 0);
	assert_stat(rig, "store.kept_bytes", ==, 2000);

	huddlectl("warm", "--pin", rig->mountpoint, ".");
	rig_command(rig, "forget");
	add_and_read(rig, "last");
	assert_stat(rig, "store.bytes", ==, 0);
}

Test(pins, what_links_lead_to_stays_pinned_until_the_last_has_let_go)
{
	auto_rig rig = rig_new();

	file_fill(in_dataset(rig, "lib/set/shared"), 1000, 1);
	file_fill(in_dataset(rig, "lib/own"), 200, 2);
	file_fill(in_dataset(rig, "11/hard"), 30, 3);
	must(mkdir(in_dataset(rig, "12"), 0755));
	must(link(in_dataset(rig, "11/hard"), in_dataset(rig, "12/hard")));
	must(symlink("../lib/set", in_dataset(rig, "11/set")));
	must(symlink("../lib/own", in_dataset(rig, "11/own")));
	must(symlink("../11/set/shared", in_dataset(rig, "12/shared")));
	rig_mount(rig, NULL);
	huddlectl("warm", "--pin", rig->mountpoint, "11", "12", "lib/own");
	rig_remount(rig, NULL);
	assert_contains(huddlectl("unpin", rig->mountpoint, "11"), "30 B stays pinned");
	assert_stat(rig, "store.pinned_bytes", ==, 1230);
	huddlectl("evict", rig->mountpoint, "12");
	assert_stat(rig, "store.pinned_bytes", ==, 200);
	assert_stat(rig, "store.bytes", ==, 1230);
}

Test(pins, those_of_removed_files_give_way_to_warming_and_to_a_layout)
{
	auto_rig rig = rig_new();
	struct scene scene = scene_make(rig, "scene", 16, 16 * KIB);

	file_fill(in_dataset(rig, "11/a"), 2 * MIB, 1);
	file_fill(in_dataset(rig, "12/a"), 2 * MIB, 2);
	rig_mount(rig, "max_size=3M,device=hdd");
	huddlectl("warm", "--pin", rig->mountpoint, "11");
	cr_assert_eq(rig_try_command(rig, "warm 12"), -ENOSPC);
	must_run("rm", "-r", in_dataset(rig, "11"));
	huddlectl("warm", "--pin", rig->mountpoint, "12");
	must_run("rm", "-r", in_dataset(rig, "12"));
	scene_walk(&scene);
	rig_command(rig, "optimize");
	assert_stat(rig, "store.pinned_bytes", ==, 0);
	cr_assert_eq(scene_walk(&scene), 1);
}

Test(pins, a_share_that_is_not_mounted_yet_loses_none)
{
	auto_rig rig = rig_new();

	file_fill(in_dataset(rig, "d/a"), 1000, 1);
	rig_mount(rig, NULL);
	huddlectl("warm", "--pin", rig->mountpoint, "d");
	rig_unmount(rig);
	must(rename(in_dataset(rig, "d"), in_scratch(rig, "away")));
	rig_mount(rig, "immutable");
	must_fail(access(in_mount(rig, "d/a"), F_OK), ENOENT);
	assert_stat(rig, "store.pinned_bytes", ==, 1000);
}

Test(pins, an_immutable_mount_checks_them_after_an_ordinary_one)
{
	auto_rig rig = rig_new();

	for (const char *const *name = WORDS("changed", "removed", "replaced"); *name; name++)
		file_fill(in_dataset(rig, "d/%s", *name), 1000, 1);
	must(link(in_dataset(rig, "d/replaced"), in_dataset(rig, "d/hard")));
	must(symlink("changed", in_dataset(rig, "d/link")));
	rig_mount(rig, NULL);
	huddlectl("warm", "--pin", rig->mountpoint, "d/replaced", "d");
	rig_unmount(rig);
	flip_byte_keeping_mtime(in_dataset(rig, "d/changed"), 5);
	must_run("rm", in_dataset(rig, "d/removed"), in_dataset(rig, "d/replaced"));
	file_fill(in_dataset(rig, "d/replaced"), 1000, 2);
	must_run("ln", "-sf", "hard", in_dataset(rig, "d/link"));
	for (int mount = 0; mount < 2; mount++) {
		rig_mount(rig, "immutable");
		must_run("diff", "-r", "--no-dereference", rig->mountpoint, rig->dataset);
		must_fail(access(in_mount(rig, "d/removed"), F_OK), ENOENT);
		rig_unmount(rig);
	}
}

Test(pins, an_immutable_mount_serves_them_with_the_link_down)
{
	auto_rig rig = rig_new();
	const char *server = in_scratch(rig, "server");

	file_fill(in_scratch(rig, "server/shots/12/scene"), MIB + 5, 1);
	file_fill(in_scratch(rig, "server/lib/set/texture"), 1000, 2);
	file_fill(in_scratch(rig, "server/lib/unpinned"), 1000, 3);
	file_put(in_scratch(rig, "server/shots/12/empty"), "");
	must(link(in_scratch(rig, "server/shots/12/scene"),
		  in_scratch(rig, "server/shots/12/hard")));
	must(symlink("../../lib/set", in_scratch(rig, "server/shots/12/set")));
	must(chmod(rig->root, 0755));
	pid_t share = mount_bindfs(rig, server, rig->dataset, NULL);

	rig_mount(rig, "trust=mtime");
	huddlectl("warm", "--pin", rig->mountpoint, "shots/12");
	assert_stat(rig, "store.bytes", ==, MIB + 1005);
	rig_remount(rig, "immutable,allow_other");
	must(kill(share, SIGKILL));
	cr_assert(within(10, open(in_dataset(rig, "new"), O_RDONLY) < 0 && errno == ENOTCONN));

	output_of(run_as(NOBODY, "diff", "-r", in_mount(rig, "shots/12"),
			 in_scratch(rig, "server/shots/12")));
	must_fail(access(in_mount(rig, "shots/12/missing"), F_OK), ENOENT);
	must_fail(access(in_mount(rig, "lib/unpinned"), F_OK), ENOTCONN);
	assert_contains(huddlectl("list", rig->mountpoint), "lib/set/texture");
}

Test(pins, an_immutable_mount_keeps_to_their_acls_and_modes)
{
	auto_rig rig = rig_new();

	require_root();
	for (const char *const *name = WORDS("open", "denied", "denied later", "closed later");
	     *name; name++)
		file_put(in_dataset(rig, "d/%s", *name), "text");
	must(chmod(rig->root, 0755));
	must_run("setfacl", "-m", "u:nobody:-", in_dataset(rig, "d/denied"));
	rig_mount(rig, NULL);
	huddlectl("warm", "--pin", rig->mountpoint, "d");
	must_run("setfacl", "-m", "u:nobody:-", in_dataset(rig, "d/denied later"));
	must(chmod(in_dataset(rig, "d/closed later"), 0600));
	rig_remount(rig, "immutable,allow_other");
	cr_assert_str_eq(output_of(run_as(NOBODY, "cat", in_mount(rig, "d/open"))), "text");
	for (const char *const *name = WORDS("denied", "denied later", "closed later"); *name;
	     name++)
		assert_contains(run_as(NOBODY, "cat", in_mount(rig, "d/%s", *name)).errors,
				"Permission denied");
}

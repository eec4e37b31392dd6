/* A dataset that is mounted late, or anew. */
#include <fcntl.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "tests/maintain/scene.h"
#include "tests/support/sources.h"

TestSuite(arrival, .timeout = 60);

static const char *listing(const char *folder)
{
	return run_program("ls", folder).output;
}

Test(arrival, nothing_is_written_into_the_folder_that_a_late_dataset_hides)
{
	auto_rig rig = rig_new();
	const char *real = in_scratch(rig, "real");

	file_put(in_scratch(rig, "real/inner/file"), "real");
	file_put(in_dataset(rig, "inner/file"), "hidden");
	rig_mount(rig, NULL);
	auto_fd top = must(open(rig->mountpoint, O_RDONLY));
	auto_fd inner = must(open(in_mount(rig, "inner"), O_RDONLY));

	cr_assert_str_eq(file_text(in_mount(rig, "inner/file")), "hidden");
	mount_bound(real, rig->dataset);
	file_put(in_mount(rig, "inner/file"), "written");
	must(mkdirat(top, "made", 0755));
	cr_assert_lt(mkdirat(inner, "made", 0755), 0);
	cr_assert_str_eq(listing(real), "inner\nmade\n");
	cr_assert_str_eq(file_text(in_scratch(rig, "real/inner/file")), "written");

	must(umount2(rig->dataset, MNT_DETACH));
	must_fail(mkdirat(top, "lost", 0755), ENOTCONN);
	must_fail(open(rig->mountpoint, O_RDONLY), ENOTCONN);
	cr_assert(rig_stat(rig, "dataset_away"));
	cr_assert_str_eq(listing(rig->dataset), "inner\n");
	cr_assert_str_eq(listing(in_dataset(rig, "inner")), "file\n");
	cr_assert_str_eq(file_text(in_dataset(rig, "inner/file")), "hidden");
}

Test(arrival, a_share_that_died_and_is_mounted_anew_serves_from_the_same_store)
{
	auto_rig rig = rig_new();
	pid_t share = mount_sshfs(rig, in_scratch(rig, "server"), rig->dataset, NULL);
	struct scene scene = small_scene(rig);

	rig->options = "trust=mtime";
	scene_learn(&scene, NULL);
	double written = rig_stat(rig, "store.bytes_written");

	must(kill(share, SIGKILL));
	await_exit(share);
	must(umount2(rig->dataset, MNT_DETACH));
	cr_assert(within(5, rig_stat(rig, "dataset_away")));
	mount_sshfs(rig, in_scratch(rig, "server"), rig->dataset, NULL);
	cr_assert(within(5, !rig_stat(rig, "dataset_away")));
	assert_store_serves(&scene);
	assert_stat(rig, "store.bytes_written", ==, written);
}

Test(arrival, an_immutable_mount_forgets_the_folder_that_it_showed_before)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	must_run("cp", "-r", rig->dataset, in_scratch(rig, "real"));
	flip_byte(in_scratch(rig, "real/scene/1"), 5);
	file_put(in_scratch(rig, "real/late"), "text");
	scene_learn(&scene, "immutable");
	cr_assert_str_eq(listing(rig->mountpoint), "scene\n");
	must_fail(access(in_mount(rig, "late"), F_OK), ENOENT);
	assert_same_bytes(in_mount(rig, "scene/1"), in_dataset(rig, "scene/1"));
	mount_bound(in_scratch(rig, "real"), rig->dataset);
	cr_assert(within(5, !access(in_mount(rig, "late"), F_OK)));
	cr_assert_str_eq(listing(rig->mountpoint), "late\nscene\n");
	assert_same_bytes(in_mount(rig, "scene/1"), in_dataset(rig, "scene/1"));
	cr_assert(within(10, scene_walk(&scene) >= 0.9));
}

Test(arrival, the_mount_can_be_bound_over_its_own_dataset)
{
	auto_rig rig = rig_new();

	file_put(in_dataset(rig, "file"), "text");
	rig_mount(rig, NULL);
	mount_bound(rig->mountpoint, rig->dataset);
	file_put(in_dataset(rig, "new"), "more");
	cr_assert_str_eq(listing(rig->dataset), "file\nnew\n");
	must(umount2(rig->dataset, MNT_DETACH));
	cr_assert_str_eq(file_text(in_dataset(rig, "new")), "more");
}

Test(arrival, the_service_waits_for_the_filesystems_that_it_names)
{
	auto_rig rig = rig_new();

	file_put(in_scratch(rig, "etc/scenes.conf"),
		 "\xef\xbb\xbf"
		 "DATASET=\"/srv/100% scenes\"\r\n# DATASET=/old\r\n  MOUNTPOINT = /mnt/scenes "
		 "\r\n");
	rig_setenv(rig, "HUDDLEFS_CONFIGURATION", in_scratch(rig, "etc"));
	output_of(launch(&rig->launch,
			 WORDS(SOURCE_DIR "/scripts/packaging/huddlefs-generator", rig->root)));
	assert_contains(file_text(in_scratch(rig, "huddlefs@scenes.service.d/mounts.conf")),
			"[Unit]\nRequiresMountsFor=\"/srv/100%% scenes\"\n"
			"RequiresMountsFor=\"/mnt/scenes\"\n");
}

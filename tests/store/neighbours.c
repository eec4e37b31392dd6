/* The store beside others: another state that names its folder, and programs that fill its disk. */
#include <fcntl.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include "fs/base/cleanup.h"
#include "fs/store/segments/owner.h"
#include "tests/maintain/scene.h"

TestSuite(neighbours, .timeout = 60);

static void assert_refused(struct rig *rig, const char *state)
{
	struct outcome outcome =
		rig_try_mount(rig, rig_text(rig, "state=%s", in_scratch(rig, "%s", state)));

	cr_assert_eq(outcome.status, 1);
	assert_contains(outcome.errors, "belongs to");
}

Test(neighbours, a_store_folder_is_refused_to_another_state_and_follows_its_own)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);

	rig->options = rig_text(rig, "device=hdd,store=%s", in_scratch(rig, "fast"));
	scene_learn(&scene, NULL);
	rig_unmount(rig);
	assert_refused(rig, "other");
	must_run("cp", "-a", rig->state, in_scratch(rig, "copy"));
	assert_refused(rig, "copy");
	/* A folder from before owners were recorded has only its segments to go by. */
	must(unlink(in_scratch(rig, "fast/" OWNER_NAME)));
	assert_refused(rig, "other");
	rig_mount(rig, NULL);
	assert_store_serves(&scene);
	rig_unmount(rig);

	must(rename(rig->state, in_scratch(rig, "moved")));
	assert_refused(rig, "other");
	rig->state = in_scratch(rig, "moved");
	rig_mount(rig, NULL);
	assert_store_serves(&scene);
	rig_unmount(rig);
	must_run("rm", "-r", rig->state);
	rig_mount(rig, NULL);
	cr_assert_eq(count_segments(in_scratch(rig, "fast")), 0);
}

Test(neighbours, a_store_folder_follows_a_state_that_was_copied_out_of_a_read_only_place)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);
	const char *original = rig->state;

	require_root();
	rig->options = rig_text(rig, "device=hdd,store=%s", in_scratch(rig, "fast"));
	scene_learn(&scene, NULL);
	rig_unmount(rig);
	must(mount(original, original, NULL, MS_BIND, NULL));
	must(mount(NULL, original, NULL, MS_REMOUNT | MS_BIND | MS_RDONLY, NULL));
	assert_refused(rig, "other");
	rig->state = in_scratch(rig, "copy");
	must_run("cp", "-a", original, rig->state);
	rig_mount(rig, NULL);
	assert_store_serves(&scene);
	must(umount(original));
}

static uint64_t free_bytes(const char *folder)
{
	struct statvfs status;

	must(statvfs(folder, &status));
	return status.f_bavail * status.f_frsize;
}

static void take_all_but(const char *folder, uint64_t left_bytes)
{
	auto_fd fd = must(open(folder, O_TMPFILE | O_WRONLY, 0600));
	g_autofree char *name = g_strdup_printf("%s/other-%u", folder, g_random_int());

	must(fallocate(fd, 0, 0, (off_t)(free_bytes(folder) - left_bytes)));
	must(linkat(fd, "", AT_FDCWD, name, AT_EMPTY_PATH));
}

Test(neighbours, the_store_leaves_room_on_its_disk_and_sheds_all_but_what_is_pinned)
{
	enum { DISK_MIB = 100, RESERVE_BYTES = DISK_MIB / 20 * MIB, PINNED_BYTES = 4 * MIB };
	auto_rig rig = rig_new();
	struct scene scene = scene_make(rig, "scene", 16, 16 * KIB);
	const char *disk = in_scratch(rig, "disk");

	require_root();
	must(mkdir(disk, 0755));
	must(mount("none", disk, "tmpfs", 0, rig_text(rig, "size=%dM", DISK_MIB)));
	file_fill(in_dataset(rig, "pinned"), PINNED_BYTES, 1);
	file_fill(in_dataset(rig, "large"), 30 * MIB, 2);
	rig->options = rig_text(rig, "store=%s/store,keep=always,fill=0", disk);
	scene_learn(&scene, NULL);
	rig_command(rig, "warm --pin pinned");

	take_all_but(disk, 12 * MIB);
	assert_same_bytes(in_mount(rig, "large"), in_dataset(rig, "large"));
	rig_command(rig, "flush");
	assert_stat(rig, "store.kept_bytes", >, PINNED_BYTES);
	cr_assert_geq(free_bytes(disk), RESERVE_BYTES - 64 * KIB);

	cr_assert(within(30, (free_bytes(disk) ? take_all_but(disk, 0) : (void)0,
			      rig_stat(rig, "store.bytes") == PINNED_BYTES)));
	rig_remount(rig, "device=hdd");
	assert_same_bytes(in_mount(rig, "pinned"), in_dataset(rig, "pinned"));
	assert_stat(rig, "reads.dataset_bytes", ==, 0);
}

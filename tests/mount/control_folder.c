#include <fcntl.h>
#include <sys/sendfile.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "tests/support/rig.h"

TestSuite(control_folder, .timeout = 60);

Test(control_folder, is_reachable_but_not_listed)
{
	auto_rig rig = rig_new();
	const char *folder = in_mount(rig, ".huddlefs");

	rig_mount(rig, NULL);
	cr_assert_str_eq(must_run("ls", "-A", rig->mountpoint), "");
	const char *listing = must_run("ls", "-la", folder);

	cr_assert(strstr(listing, " control\n") && strstr(listing, " stats.json\n"), "%s", listing);
	must_fail(access(in_mount(rig, ".huddlefs/other"), F_OK), ENOENT);
	/* One that appears in the dataset later is hidden. */
	file_put(in_dataset(rig, ".huddlefs/other"), "");
	cr_assert_str_eq(must_run("ls", "-A", rig->mountpoint), "");
}

Test(control_folder, cannot_be_changed)
{
	auto_rig rig = rig_new();
	const char *folder = in_mount(rig, ".huddlefs");
	const char *stats = in_mount(rig, ".huddlefs/stats.json");

	must(mkdir(in_dataset(rig, "other"), 0755));
	rig_mount(rig, NULL);
	must_fail(open(stats, O_WRONLY), EACCES);
	must_fail(open(in_mount(rig, ".huddlefs/new"), O_WRONLY | O_CREAT, 0644), EPERM);
	must_fail(chmod(stats, 0666), EPERM);
	must_fail(unlink(stats), EPERM);
	must_fail(link(stats, in_mount(rig, "link")), EPERM);
	must_fail(rmdir(folder), EPERM);
	must_fail(rename(folder, in_mount(rig, "moved")), EPERM);
	must_fail(rename(in_mount(rig, "other"), folder), EPERM);
	cr_assert_str_eq(must_run("ls", "-A", rig->dataset), "other\n");
}

Test(control_folder, takes_commands_from_a_shell)
{
	auto_rig rig = rig_new();
	const char *control = in_mount(rig, ".huddlefs/control");

	rig_mount(rig, NULL);
	must_run("sh", "-c", "echo optimize >\"$0\" && echo set redundancy=3 >>\"$0\"", control);
	cr_assert_eq(rig_stat(rig, "settings.redundancy"), 3);
	cr_assert_eq(rig_try_command(rig, "set redundancy=0.5"), -EINVAL);
	cr_assert_not_null(strstr(must_run("cat", control), "redundancy=0.5"));
}

Test(control_folder, an_open_file_keeps_the_contents_of_its_moment)
{
	auto_rig rig = rig_new();
	char text[1 << 14] = "";

	rig_mount(rig, "redundancy=1.25");
	auto_fd fd = must(open(in_mount(rig, ".huddlefs/stats.json"), O_RDONLY));

	must(read(fd, text, 1));
	rig_command(rig, "set redundancy=3");
	must(read(fd, text + 1, sizeof(text) - 2));
	json_auto_t *stats = json_loads(text, 0, NULL);
	json_t *settings = json_object_get(stats, "settings");

	cr_assert_eq(json_number_value(json_object_get(settings, "redundancy")), 1.25);
}

Test(control_folder, sendfile_copies_a_whole_file_and_each_open_has_its_own_size)
{
	auto_rig rig = rig_new();
	struct stat status;

	file_put(in_dataset(rig, "file"), "text");
	rig_mount(rig, NULL);
	auto_fd earlier = must(open(in_mount(rig, ".huddlefs/history"), O_RDONLY));
	const char *texts[2] = { file_text(in_mount(rig, ".huddlefs/history")) };

	file_text(in_mount(rig, "file"));
	auto_fd later = must(open(in_mount(rig, ".huddlefs/history"), O_RDONLY));

	texts[1] = file_text(in_mount(rig, ".huddlefs/history"));
	cr_assert_gt(strlen(texts[1]), strlen(texts[0]));
	for (int i = 0; i < 2; i++) {
		auto_fd copy = must(creat(in_scratch(rig, "copy"), 0644));

		while (must(sendfile(copy, i ? later : earlier, NULL, 1 << 20)))
			continue;
		cr_assert_str_eq(file_text(in_scratch(rig, "copy")), texts[i]);
		must(fstat(i ? later : earlier, &status));
		cr_assert_eq((size_t)status.st_size, strlen(texts[i]));
	}
}

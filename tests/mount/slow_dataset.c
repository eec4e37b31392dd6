/* A dataset on another FUSE filesystem, which can be made to hang or to fail. */
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "fs/base/cleanup.h"
#include "tests/support/rig.h"

TestSuite(slow_dataset, .timeout = 60);

enum { FILES = 24 };

static void read_files(struct rig *rig, struct rig *lower)
{
	for (int i = 0; i < FILES; i++)
		assert_same_bytes(in_mount(rig, "tiles/%d", i * 7 % FILES),
				  in_dataset(lower, "share/tiles/%d", i * 7 % FILES));
}

/* Leaves `rig` mounted on a folder of the mount of `lower`, with reads worth laying out. */
static void stack_and_train(struct rig *rig, struct rig *lower, const char *options)
{
	for (int i = 0; i < FILES; i++)
		file_fill(in_dataset(lower, "share/tiles/%d", i), 9000 + i, i);
	file_put(in_dataset(lower, "share/unread"), "text");
	file_settle(in_dataset(lower, "share/unread"));
	rig_mount(lower, "norecord");
	rig->dataset = in_mount(lower, "share");
	for (int round = 0; round < 3; round++) {
		rig_mount(rig, options);
		read_files(rig, lower);
		rig_unmount(rig);
	}
	rig_mount(rig, options);
}

Test(slow_dataset, with_immutable_a_laid_out_file_needs_no_dataset)
{
	auto_rig lower = rig_new();
	auto_rig rig = rig_new();

	stack_and_train(rig, lower, "device=hdd,immutable");
	rig_command(rig, "optimize");
	rig_remount(rig, "device=hdd,immutable");
	rig_kill(lower, SIGKILL);
	read_files(rig, lower);
	must(access(in_mount(rig, "tiles/0"), R_OK));
	cr_assert_eq(rig_stat(rig, "reads.dataset_bytes"), 0);
	must_fail(open(in_mount(rig, "unread"), O_RDONLY), ENOTCONN);
}

Test(slow_dataset, a_dead_dataset_gives_errors_and_never_an_empty_file)
{
	auto_rig lower = rig_new();
	auto_rig rig = rig_new();
	char byte;

	stack_and_train(rig, lower, "device=hdd");
	auto_fd fd = must(open(in_mount(rig, "unread"), O_RDONLY));

	rig_kill(lower, SIGKILL);
	cr_assert_lt(read(fd, &byte, 1), 0);
	must_fail(open(in_mount(rig, "tiles/0"), O_RDONLY), ENOTCONN);
	must_fail(open(rig->mountpoint, O_RDONLY), ENOTCONN);
}

static int look_up(const char *path)
{
	auto_fd fd = open(path, O_PATH);

	return fd < 0 ? -1 : 0;
}

static void on_signal(int number)
{
	(void)number;
}

static pid_t start_command(struct rig *rig, const char *command)
{
	const char *control = in_mount(rig, ".huddlefs/control");
	pid_t writer = fork_child();

	if (writer)
		return writer;
	sigaction(SIGINT, &(struct sigaction){ .sa_handler = on_signal }, NULL);
	_exit(write(open(control, O_WRONLY | O_TRUNC), command, strlen(command)) < 0 ? errno : 0);
}

static bool is_in_call(struct rig *rig, pid_t process, long number)
{
	return strtol(file_text(rig_text(rig, "/proc/%d/syscall", process)), NULL, 10) == number;
}

static bool is_busy(struct rig *rig)
{
	json_auto_t *stats = rig_stats(rig);

	return json_is_object(json_object_get(stats, "task"));
}

Test(slow_dataset, a_stuck_command_holds_up_no_other_and_a_signal_cancels_one)
{
	auto_rig lower = rig_new();
	auto_rig rig = rig_new();

	stack_and_train(rig, lower, "device=hdd");
	rig_freeze(lower);
	pid_t stuck = start_command(rig, "optimize");

	cr_assert(within(20, is_busy(rig)));
	pid_t queued = start_command(rig, "verify");

	rig_command(rig, "pause");
	cr_assert(within(20, is_in_call(rig, queued, SYS_write)));
	must(kill(queued, SIGINT));
	cr_assert_eq(await_exit(queued), ECANCELED);
	rig_thaw(lower);
	cr_assert_eq(await_exit(stuck), 0);
}

Test(slow_dataset, stuck_lookups_hold_up_no_other_in_their_folder)
{
	auto_rig lower = rig_new();
	auto_rig rig = rig_new();

	file_put(in_dataset(lower, "share/file"), "text");
	rig_mount(lower, "immutable"); /* so that what was looked up stays cached */
	rig->dataset = in_mount(lower, "share");
	rig_mount(rig, "device=hdd"); /* measuring would touch the lower mount meanwhile */
	must_run("stat", in_mount(lower, "share/file"), rig->dataset);
	rig_freeze(lower);
	pid_t stuck[20];

	for (size_t i = 0; i < G_N_ELEMENTS(stuck); i++) {
		if (!(stuck[i] = fork_child()))
			_exit(look_up(in_mount(rig, "other%zu", i)) ? errno : 0);
		cr_assert(within(20, is_in_call(rig, stuck[i], SYS_openat)));
	}
	must(look_up(in_mount(rig, "file")));
	rig_thaw(lower);
	for (size_t i = 0; i < G_N_ELEMENTS(stuck); i++)
		cr_assert_eq(await_exit(stuck[i]), ENOENT);
}

/* The write is kept from ending by a source that does not arrive. */
Test(slow_dataset, bytes_read_during_a_long_write_are_not_kept)
{
	auto_rig lower = rig_new();
	auto_rig rig = rig_new();
	const char *file = in_mount(rig, "file");
	char text[3];

	file_put(in_dataset(lower, "source"), "new");
	file_put(in_dataset(rig, "file"), "old");
	rig_mount(lower, NULL);
	rig_mount(rig, NULL);
	auto_fd source = must(open(in_mount(lower, "source"), O_RDONLY));
	auto_fd target = must(open(in_dataset(rig, "file"), O_WRONLY));

	rig_freeze(lower);
	pid_t writer = fork_child();

	if (!writer)
		_exit(write(target, mmap(NULL, 3, PROT_READ, MAP_SHARED, source, 0), 3) != 3);
	cr_assert(within(20, is_in_call(rig, writer, SYS_write)));
	file_settle(in_dataset(rig, "file"));
	pid_t reader = fork_child();

	if (!reader)
		_exit(read(open(file, O_RDONLY), text, 3) != 3);
	sleep_ns(100 * NS_PER_MS);
	rig_thaw(lower);
	cr_assert(await_exit(writer) == 0 && await_exit(reader) == 0);
	cr_assert_str_eq(file_text(file), "new");
}

/* As on rclone, which makes new inodes when its cache expires. Another mount stands in for it. */
Test(slow_dataset, a_working_directory_survives_an_inode_that_is_replaced_but_not_removed)
{
	auto_rig lower = rig_new();
	auto_rig rig = rig_new();

	file_put(in_dataset(lower, "share/folder/deep/file"), "text");
	rig_mount(lower, NULL);
	rig->dataset = in_mount(lower, "share");
	rig_mount(rig, NULL);
	auto_fd folder = must(open(in_mount(rig, "folder/deep"), O_PATH));

	must(rename(in_dataset(lower, "share/folder"), in_dataset(lower, "old")));
	must_run("cp", "-r", in_dataset(lower, "old"), in_dataset(lower, "share/folder"));
	must_run("ls", in_dataset(rig, "folder"));
	cr_assert_str_eq(file_text(rig_text(rig, "/proc/self/fd/%d/file", folder)), "text");
}

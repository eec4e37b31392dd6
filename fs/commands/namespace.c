#include "fs/commands/namespace.h"

#include <fcntl.h>
#include <linux/capability.h>
#include <sched.h>
#include <signal.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>

#include "fs/base/cleanup.h"
#include "fs/base/descriptors.h"
#include "fs/base/io.h"
#include "fs/options/job.h"

static int write_own(const char *name, const char *text)
{
	g_autofree char *path = g_strconcat("/proc/self/", name, NULL);
	auto_fd fd = open(path, O_WRONLY | O_CLOEXEC);

	return fd < 0 || write(fd, text, strlen(text)) < 0 ? -errno : 0;
}

static bool apparmor_restricts(void)
{
	g_autofree char *value = NULL;

	return g_file_get_contents("/proc/sys/kernel/apparmor_restrict_unprivileged_userns", &value,
				   NULL, NULL) &&
	       *value == '1';
}

/* fusermount3 mounts only on a folder that the user may write to. */
static int refuse(int error, const char *dataset, bool may_write, struct failure *why)
{
	const char *cause = error == -ENOSPC	   ? "user.max_user_namespaces is reached"
			    : apparmor_restricts() ? "AppArmor lacks the profile in huddlectl(1)"
						   : g_strerror(-error);
	g_autofree char *word = g_shell_quote(dataset);

	return fail(why, error,
		    "mounting for one command needs root or user namespaces, and this system "
		    "refuses them (%s); %s works without: huddlefs %s %s",
		    cause, may_write ? "mounting in place" : "mounting on a folder of your own",
		    word, may_write ? word : "FOLDER");
}

/* With `has_right`, the mount namespace has been entered. */
static int finish_entering(bool has_right, const char *dataset, struct failure *why)
{
	g_autofree char *user = g_strdup_printf("%u %u 1", geteuid(), geteuid());
	g_autofree char *group = g_strdup_printf("%u %u 1", getegid(), getegid());
	bool may_write = !access(dataset, W_OK);
	int error = 0;

	if (!has_right) {
		error = unshare(CLONE_NEWUSER | CLONE_NEWNS) ? -errno
							     : write_own("setgroups", "deny");
		error = error ?: write_own("uid_map", user) ?: write_own("gid_map", group);
	}
	if (!error && mount(NULL, "/", NULL, MS_REC | MS_SLAVE, NULL))
		error = -errno;
	return error ? refuse(error, dataset, may_write, why) : 0;
}

int namespace_enter(const char *dataset, struct failure *why)
{
	return finish_entering(!unshare(CLONE_NEWNS), dataset, why);
}

int namespace_join(pid_t process)
{
	g_autofree char *user_path = g_strdup_printf("/proc/%d/ns/user", process);
	g_autofree char *mount_path = g_strdup_printf("/proc/%d/ns/mnt", process);
	auto_fd user_fd = open(user_path, O_RDONLY | O_CLOEXEC);
	auto_fd mount_fd = open(mount_path, O_RDONLY | O_CLOEXEC);

	setns(user_fd, CLONE_NEWUSER); /* which fails if that is ours */
	return setns(mount_fd, CLONE_NEWNS) ? -errno : 0;
}

/* Lets the next program that this process executes mount. Root keeps its capabilities anyway. */
static void pass_on_right(void)
{
	struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3];

	if (!geteuid() || syscall(SYS_capget, &header, sets))
		return;
	sets[CAP_TO_INDEX(CAP_SYS_ADMIN)].inheritable |= CAP_TO_MASK(CAP_SYS_ADMIN);
	syscall(SYS_capset, &header, sets);
	prctl(PR_CAP_AMBIENT, PR_CAP_AMBIENT_RAISE, CAP_SYS_ADMIN, 0, 0);
}

/* It must hold neither the job's pipes nor its working directory, and outlast its signals. */
static _Noreturn void serve_groups(int socket_fd)
{
	sigset_t all;
	int64_t group;
	int fd;

	sigfillset(&all);
	sigprocmask(SIG_SETMASK, &all, NULL);
	socket_fd = fcntl(socket_fd, F_DUPFD, STDERR_FILENO + 1);
	descriptors_leave_table(socket_fd);
	if (chdir("/"))
		_exit(EXIT_FAILURE);
	while (!descriptors_receive(socket_fd, &group, &fd)) {
		group = job_tell_or_set_group(fd, group);
		clear_fd(&fd);
		descriptors_send(socket_fd, group, -1);
	}
	_exit(EXIT_SUCCESS);
}

/* Returns the daemon's socket. The process ends when every copy of that is closed. */
static int start_group_helper(void)
{
	int ends[2];

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends))
		return -errno;
	auto_fd ours = ends[0];
	auto_fd theirs = ends[1];
	pid_t helper = fork();

	if (!helper) {
		clear_fd(&ours);
		setsid();
		prctl(PR_SET_NAME, "huddle-groups");
		serve_groups(theirs);
	}
	return helper < 0 ? -errno : steal_fd(&ours);
}

int namespace_enter_for_daemon(const char *dataset, struct failure *why)
{
	bool has_right = !unshare(CLONE_NEWNS);
	int groups_fd = has_right ? 0 : start_group_helper();

	if (groups_fd < 0)
		return fail_errno(why, groups_fd, "cannot start a process");
	if (!has_right) {
		dup2(groups_fd, JOB_GROUPS_FD);
		fcntl(JOB_GROUPS_FD, F_SETFD, 0);
	}
	/* The daemon would hold the command's pipes open. */
	syscall(SYS_close_range, JOB_GROUPS_FD + !has_right, ~0U, 0);
	setenv(JOB_VARIABLE, has_right ? JOB_FOR_ALL_USERS : JOB_FOR_ONE_USER, true);
	int error = finish_entering(has_right, dataset, why);

	pass_on_right();
	return error;
}

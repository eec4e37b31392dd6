#include "fs/commands/daemon.h"

#include <fcntl.h>
#include <linux/capability.h>
#include <sched.h>
#include <signal.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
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

int namespace_enter(struct failure *why)
{
	g_autofree char *user = g_strdup_printf("%u %u 1", geteuid(), geteuid());
	g_autofree char *group = g_strdup_printf("%u %u 1", getegid(), getegid());
	int error = 0;

	if (unshare(CLONE_NEWNS)) {
		error = unshare(CLONE_NEWUSER | CLONE_NEWNS) ? -errno
							     : write_own("setgroups", "deny");
		error = error ?: write_own("uid_map", user) ?: write_own("gid_map", group);
	}
	if (!error && mount(NULL, "/", NULL, MS_REC | MS_SLAVE, NULL))
		error = -errno;
	if (!error)
		return 0;
	return fail(why, error,
		    "run needs root or user namespaces, and this system refuses them (%s); "
		    "'huddlefs DATASET DATASET' mounts in place without",
		    error == -ENOSPC ? "user.max_user_namespaces is reached" : g_strerror(-error));
}

/* Root keeps its capabilities anyway. */
void namespace_pass_on_right(void)
{
	struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3];

	if (!geteuid() || syscall(SYS_capget, &header, sets))
		return;
	sets[CAP_TO_INDEX(CAP_SYS_ADMIN)].inheritable |= CAP_TO_MASK(CAP_SYS_ADMIN);
	syscall(SYS_capset, &header, sets);
	prctl(PR_CAP_AMBIENT, PR_CAP_AMBIENT_RAISE, CAP_SYS_ADMIN, 0, 0);
}

static int64_t tell_or_set_group(int fd, int64_t group)
{
	struct stat status;

	if (fstat(fd, &status))
		return -errno;
	if (group == JOB_TELL_GROUP || group == status.st_gid)
		return status.st_gid;
	if (fchownat(fd, "", (uid_t)-1, (gid_t)group, AT_EMPTY_PATH))
		return -errno;
	/* A chown clears these. */
	if (status.st_mode & (S_ISUID | S_ISGID))
		chmod(fd_path(fd).text, status.st_mode & ALLPERMS);
	return group;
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
		group = tell_or_set_group(fd, group);
		clear_fd(&fd);
		descriptors_send(socket_fd, group, -1);
	}
	_exit(EXIT_SUCCESS);
}

int group_helper_start(void)
{
	int ends[2];

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends))
		return -errno;
	auto_fd ours = ends[0];
	auto_fd theirs = ends[1];
	pid_t helper = fork();

	if (!helper) {
		clear_fd(&ours);
		serve_groups(theirs);
	}
	return helper < 0 ? -errno : steal_fd(&ours);
}

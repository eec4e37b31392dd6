#include "fs/commands/groups.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "fs/base/descriptors.h"
#include "fs/base/io.h"
#include "fs/options/job.h"

static int64_t answer(int fd, int64_t group)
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
static _Noreturn void serve(int socket_fd)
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
		group = answer(fd, group);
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
		serve(theirs);
	}
	return helper < 0 ? -errno : steal_fd(&ours);
}

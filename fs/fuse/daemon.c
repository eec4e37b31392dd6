#include "fs/fuse/daemon.h"

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "fs/base/cleanup.h"
#include "fs/base/log.h"

static void silence(int fd)
{
	int null_fd = open("/dev/null", O_RDWR);

	if (null_fd >= 0 && null_fd != fd) {
		dup2(null_fd, fd);
		close(null_fd);
	}
}

/* A child that fails has said why. Waiting for it also waits for it to clean up. */
static int await_child(pid_t child, int ready_fd, const char *probe_path)
{
	struct stat probed;
	char word;
	int status;

	if (TEMP_FAILURE_RETRY(read(ready_fd, &word, 1)) == 1) {
		if (!stat(probe_path, &probed))
			return EXIT_SUCCESS;
		log_line(LOG_ERR, "the mount does not answer: %s", strerror(errno));
		kill(child, SIGTERM);
	}
	if (waitpid(child, &status, 0) == child && WIFSIGNALED(status))
		log_line(LOG_ERR, "the daemon died: %s", strsignal(WTERMSIG(status)));
	return EXIT_FAILURE;
}

int daemon_fork(const char *probe_path, struct failure *why)
{
	int ends[2];

	if (pipe2(ends, O_CLOEXEC) < 0)
		return fail_errno(why, -errno, "cannot make a pipe");
	auto_fd parent_end = ends[0];
	auto_fd child_end = ends[1];
	pid_t child = fork();

	if (child < 0)
		return fail_errno(why, -errno, "cannot start the daemon");
	if (child) {
		clear_fd(&child_end);
		_exit(await_child(child, parent_end, probe_path));
	}
	setsid();
	silence(STDIN_FILENO);
	silence(STDOUT_FILENO);
	return steal_fd(&child_end);
}

void daemon_ready(int ready_fd)
{
	if (ready_fd < 0)
		return;
	log_to_syslog();
	silence(STDERR_FILENO);
	if (write(ready_fd, "", 1) < 0)
		log_line(LOG_WARNING, "mounted, but nobody was waiting any more");
	close(ready_fd);
}

void daemon_prepare(void)
{
	struct rlimit files;

	/* A closed standard descriptor would be given to a file, and messages written into that. */
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		if (fcntl(fd, F_GETFD) < 0)
			silence(fd);
	/* Each file that is open through the mount takes one of ours. */
	if (!getrlimit(RLIMIT_NOFILE, &files)) {
		files.rlim_cur = files.rlim_max;
		setrlimit(RLIMIT_NOFILE, &files);
	}
	umask(0);		  /* each caller's own is applied instead */
	signal(SIGCHLD, SIG_DFL); /* or nobody would learn how the optimizer ended */
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	if (chdir("/") < 0)
		log_line(LOG_WARNING, "cannot leave the working directory: %s", strerror(errno));
}

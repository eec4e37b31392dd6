#include "fs/fuse/session.h"

#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "fs/base/cleanup.h"
#include "fs/base/log.h"
#include "fs/dataset/mount_table.h"
#include "fs/options/job.h"

void daemon_silence(int fd)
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
	if (!g_getenv(JOB_VARIABLE))
		daemon_silence(STDIN_FILENO);
	daemon_silence(STDOUT_FILENO);
	return steal_fd(&child_end);
}

void daemon_ready(int ready_fd)
{
	if (ready_fd < 0)
		return;
	log_to_syslog();
	daemon_silence(STDERR_FILENO);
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
			daemon_silence(fd);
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

#define DEATH_SIGNAL SIGUSR1

enum { WORD_DAEMON = 1, WORD_DEVICE, WORD_POINT, WORD_COUNT };

/* It starts with every signal blocked, and in a group of its own, to outlast what is aimed at the
 * daemon's. */
pid_t guard_start(const char *mountpoint, dev_t device)
{
	g_autofree char *daemon = g_strdup_printf("%d", getpid());
	g_autofree char *number = g_strdup_printf("%ju", (uintmax_t)device);
	char *words[] = { GUARD_NAME, daemon, number, (char *)mountpoint, NULL };
	posix_spawn_file_actions_t actions;
	posix_spawnattr_t attributes;
	sigset_t all;
	pid_t guard = 0;

	sigfillset(&all);
	posix_spawnattr_init(&attributes);
	posix_spawnattr_setsigmask(&attributes, &all);
	posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETPGROUP);
	posix_spawn_file_actions_init(&actions);
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		posix_spawn_file_actions_addopen(&actions, fd, "/dev/null", O_RDWR, 0);
	int error = posix_spawn(&guard, "/proc/self/exe", &actions, &attributes, words, environ);

	posix_spawn_file_actions_destroy(&actions);
	posix_spawnattr_destroy(&attributes);
	return error ? -error : guard;
}

void guard_stop(pid_t guard)
{
	if (guard > 0 && !kill(guard, SIGKILL))
		TEMP_FAILURE_RETRY(waitpid(guard, NULL, 0));
}

/* The signal comes when the daemon's main thread ends. Another may be waiting in the kernel for an
 * answer that nobody will give now, and MNT_FORCE frees it. */
void guard_main(char **argv)
{
	siginfo_t sender = { 0 };
	sigset_t death;

	if (g_strv_length(argv) != WORD_COUNT)
		_exit(EXIT_FAILURE);
	pid_t daemon = (pid_t)g_ascii_strtoll(argv[WORD_DAEMON], NULL, 10);

	sigemptyset(&death);
	sigaddset(&death, DEATH_SIGNAL);
	prctl(PR_SET_NAME, GUARD_NAME);
	prctl(PR_SET_PDEATHSIG, DEATH_SIGNAL);
	while (getppid() == daemon && sender.si_pid != daemon)
		sigwaitinfo(&death, &sender);
	unmount_huddlefs(argv[WORD_POINT], g_ascii_strtoull(argv[WORD_DEVICE], NULL, 10),
			 MNT_FORCE);
	_exit(EXIT_SUCCESS);
}

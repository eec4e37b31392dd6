#include "fs/fuse/guard.h"

#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <spawn.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "fs/base/cleanup.h"
#include "fs/dataset/mount_table.h"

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
	siginfo_t info = { 0 };
	sigset_t death;

	if (g_strv_length(argv) != WORD_COUNT)
		_exit(EXIT_FAILURE);
	pid_t daemon = (pid_t)g_ascii_strtoll(argv[WORD_DAEMON], NULL, 10);

	sigemptyset(&death);
	sigaddset(&death, DEATH_SIGNAL);
	prctl(PR_SET_NAME, GUARD_NAME);
	prctl(PR_SET_PDEATHSIG, DEATH_SIGNAL);
	while (getppid() == daemon && info.si_pid != daemon)
		sigwaitinfo(&death, &info);
	unmount_huddlefs(argv[WORD_POINT], g_ascii_strtoull(argv[WORD_DEVICE], NULL, 10),
			 MNT_FORCE);
	_exit(EXIT_SUCCESS);
}

#include "tests/support/janitor.h"

#include <fcntl.h>
#include <mntent.h>
#include <poll.h>
#include <signal.h>
#include <sys/mount.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "fs/base/cleanup.h"
#include "tests/support/files.h"
#include "tests/support/process.h"

enum { MAX_WATCHED = 64 }; /* the latest; earlier daemons have been waited for */

struct janitor {
	pid_t process;
	int socket;
};

GStrv mounts_below(const char *folder, const char *type)
{
	g_autofree char *prefix = g_build_filename(folder, "/", NULL);
	GPtrArray *found = g_ptr_array_new();
	FILE *table = setmntent("/proc/thread-self/mounts", "re");
	struct mntent entry;
	char line[16384];

	while (table && getmntent_r(table, &entry, line, sizeof(line)))
		if ((!strcmp(entry.mnt_dir, folder) || g_str_has_prefix(entry.mnt_dir, prefix)) &&
		    (!type || !strcmp(entry.mnt_type, type)))
			g_ptr_array_insert(found, 0, g_strdup(entry.mnt_dir));
	if (table)
		endmntent(table);
	g_ptr_array_add(found, NULL);
	return (GStrv)g_ptr_array_free(found, false);
}

static int run_plainly(const char *const *words)
{
	pid_t child = fork();
	int status = -1;

	if (!child) {
		execvp(words[0], (char *const *)words);
		_exit(127);
	}
	waitpid(child, &status, 0);
	return status;
}

int unmount_lazily(const char *mountpoint)
{
	if (geteuid())
		return run_plainly(WORDS("fusermount3", "-u", "-z", mountpoint));
	return umount2(mountpoint, MNT_DETACH);
}

/* A test that waits for a stuck daemon cannot even die, so it never hangs up. */
static bool is_being_killed(pid_t process)
{
	g_autofree char *path = g_strdup_printf("/proc/%d/status", process);
	g_autofree char *status = NULL;

	if (!g_file_get_contents(path, &status, NULL, NULL) || strstr(status, "State:\tZ"))
		return true;
	const char *pending = strstr(status, "SigPnd:");

	return pending && strtoull(pending + strlen("SigPnd:"), NULL, 16) >> (SIGKILL - 1) & 1;
}

static void clear_up(const char *folder)
{
	g_auto(GStrv) mounts = mounts_below(folder, NULL);

	for (size_t i = 0; mounts[i]; i++)
		if (umount2(mounts[i], MNT_FORCE | MNT_DETACH))
			unmount_lazily(mounts[i]);
	if (geteuid())
		run_plainly(WORDS("chmod", "-Rf", "u+rwX", folder));
	run_plainly(WORDS("rm", "-rf", "--one-file-system", folder));
}

static _Noreturn void serve(int socket, pid_t test, const char *folder)
{
	int watched[MAX_WATCHED];
	size_t count = 0;
	pid_t child;

	setsid();
	dup2(socket, STDIN_FILENO);
	closefrom(STDERR_FILENO + 1);
	while (!is_being_killed(test)) {
		if (poll(&(struct pollfd){ STDIN_FILENO, POLLIN, 0 }, 1, 1000) <= 0)
			continue;
		if (read(STDIN_FILENO, &child, sizeof(child)) != sizeof(child))
			break;
		if (count >= MAX_WATCHED)
			clear_fd(&watched[count % MAX_WATCHED]);
		/* Unlike its number, this can never come to mean another process. */
		watched[count++ % MAX_WATCHED] = (int)syscall(SYS_pidfd_open, child, 0);
		send(STDIN_FILENO, "", 1, MSG_NOSIGNAL);
	}
	for (size_t i = 0; i < MIN(count, MAX_WATCHED); i++)
		syscall(SYS_pidfd_send_signal, watched[i], SIGKILL, NULL, 0);
	clear_up(folder);
	_exit(0);
}

struct janitor *janitor_start(const char *scratch_folder)
{
	struct janitor *janitor = g_new(struct janitor, 1);
	pid_t test = getpid();
	int ends[2];

	must(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends));
	*janitor = (struct janitor){ fork(), ends[0] };
	if (!janitor->process)
		serve(ends[1], test, scratch_folder);
	must(janitor->process);
	close(ends[1]);
	return janitor;
}

void janitor_watch(struct janitor *janitor, pid_t child)
{
	char answer;

	must(write(janitor->socket, &child, sizeof(child)));
	must(read(janitor->socket, &answer, 1));
}

void janitor_finish(struct janitor *janitor)
{
	shutdown(janitor->socket, SHUT_WR);
	waitpid(janitor->process, NULL, 0);
	close(janitor->socket);
	g_free(janitor);
}

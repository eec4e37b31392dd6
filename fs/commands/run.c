/* huddlectl run */
#include <fcntl.h>
#include <glib/gstdio.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/figures.h"
#include "fs/base/io.h"
#include "fs/base/text.h"
#include "fs/commands/commands.h"
#include "fs/commands/daemon.h"
#include "fs/commands/usage.h"
#include "fs/dataset/filesystems.h"
#include "fs/dataset/mount_table.h"
#include "fs/options/invocation.h"
#include "fs/options/job.h"

/* As env(1) has them. */
enum { EXIT_CANNOT_MOUNT = 125, EXIT_CANNOT_RUN = 126, EXIT_NOT_FOUND = 127 };
/* Processes that the command has left behind keep the daemon for longer. */
#define LEAVING_NS (2 * NS_PER_S)

/* A terminal sends the first two to the command by itself. */
static const int passed_signals[] = { SIGINT, SIGQUIT, SIGTERM, SIGHUP, SIGUSR1, SIGUSR2 };
static volatile pid_t command_id;

static int await_child(pid_t child)
{
	int status = 0;

	TEMP_FAILURE_RETRY(waitpid(child, &status, 0));
	return status;
}

static _Noreturn void execute(char **words, int status_if_not)
{
	struct failure why;

	execvp(words[0], words);
	int error = -errno;

	exit_status(fail_errno(&why, error, "cannot run '%s'", words[0]), &why);
	_exit(status_if_not ?: error == -ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN);
}

static void pass_signal(int number, siginfo_t *info, void *context G_GNUC_UNUSED)
{
	int saved = errno;

	if (info->si_code != SI_KERNEL || (number != SIGINT && number != SIGQUIT))
		kill(command_id, number);
	errno = saved;
}

/* Returns its wait status. */
static int run_command(char **words)
{
	g_autofree char *folder = getcwd(NULL, 0);
	sigset_t all, before;

	sigfillset(&all);
	sigprocmask(SIG_SETMASK, &all, &before);
	command_id = fork();
	for (size_t i = 0; command_id > 0 && i < G_N_ELEMENTS(passed_signals); i++)
		sigaction(passed_signals[i],
			  &(struct sigaction){ .sa_sigaction = pass_signal,
					       .sa_flags = SA_SIGINFO | SA_RESTART },
			  NULL);
	sigprocmask(SIG_SETMASK, &before, NULL);
	/* A working directory in the dataset is still the one under the mount. */
	if (!command_id && folder)
		g_chdir(folder);
	if (!command_id)
		execute(words, 0);
	int status = command_id < 0 ? W_EXITCODE(EXIT_CANNOT_RUN, 0) : await_child(command_id);

	for (size_t i = 0; i < G_N_ELEMENTS(passed_signals); i++)
		signal(passed_signals[i], SIG_DFL);
	return status;
}

static void tell_savings(const json_t *stats)
{
	double saved_s = number_at(stats, "waiting.saved_seconds");
	double from_store = number_at(stats, "reads.store_bytes");
	double read = from_store + number_at(stats, "reads.dataset_bytes");

	fprintf(stderr,
		"huddlectl: waited %.1f s for the dataset, and %s about %.1f s; %.0f%% of %s came "
		"from the store\n",
		number_at(stats, "waiting.seconds"), saved_s > -0.05 ? "saved" : "lost",
		ABS(saved_s), 100 * share_of(from_store, read), size_words(read).text);
	if (read > from_store && is_true_at(stats, "validation.needs_trust"))
		fputs("huddlectl: " TRUST_ADVICE "\n", stderr);
}

static int run_mounted(const struct invocation *invocation, char **mount_words, char **command)
{
	const char *point = invocation->mountpoint;
	json_auto_t *stats = NULL;
	struct failure why;
	auto_fd job_fd = group_helper_start();
	int alive[2] = { -1, -1 }; /* see job.h; we hold the second end for as long as we live */
	int error = job_fd < 0 ? job_fd : pipe2(alive, O_CLOEXEC) ? -errno : 0;

	if (exit_status(error ? fail_errno(&why, error, "cannot start a process")
			      : namespace_enter(&why),
			&why))
		return EXIT_CANNOT_MOUNT;
	pid_t mounter = fork();

	if (!mounter) {
		int alive_fd = fcntl(alive[0], F_DUPFD, JOB_SOCKET_FD + 1);

		dup2(job_fd, JOB_SOCKET_FD);
		fcntl(JOB_SOCKET_FD, F_SETFD, 0);
		dup2(alive_fd, STDIN_FILENO);
		setenv(JOB_VARIABLE, "1", true);
		/* The daemon would hold the command's pipes open. */
		syscall(SYS_close_range, JOB_SOCKET_FD + 1, ~0U, 0);
		namespace_pass_on_right();
		execute(mount_words, EXIT_CANNOT_MOUNT);
	}
	/* huddlefs says itself what goes wrong. */
	if (mounter < 0 || await_child(mounter))
		return EXIT_CANNOT_MOUNT;
	clear_fd(&job_fd);
	dev_t device = huddlefs_device_at(point);

	/* Until it has asked, the kernel takes the top folder for root's, whom this namespace may
	 * not know, and lets nothing be made in it. */
	statx(AT_FDCWD, point, AT_STATX_FORCE_SYNC, STATX_UID, &(struct statx){ 0 });
	int status = run_command(command);

	if (!exit_status(daemon_read_json(point, "stats.json", &stats, &why), &why))
		tell_savings(stats);
	unmount_huddlefs(point, device, 0);

	/* The daemon holds its lock until it has saved everything. */
	g_autofree char *lock_path = g_build_filename(invocation->options.state, "lock", NULL);
	auto_fd lock_fd = open(lock_path, O_RDONLY | O_CLOEXEC);

	lock_patiently(lock_fd, LEAVING_NS);
	if (!WIFSIGNALED(status))
		return WEXITSTATUS(status);
	/* We die of the same signal, but leave no core file over the command's. */
	setrlimit(RLIMIT_CORE, &(struct rlimit){ 0 });
	signal(WTERMSIG(status), SIG_DFL);
	raise(WTERMSIG(status));
	return 128 + WTERMSIG(status);
}

static void add_options(void *words, const char *list)
{
	g_ptr_array_add(words, "-o");
	g_ptr_array_add(words, (char *)list);
}

int command_run(int argc, char **argv)
{
	g_autofree char *own_path = g_file_read_link("/proc/self/exe", NULL);
	g_autofree char *own_folder = g_path_get_dirname(own_path ?: "/");
	g_autofree char *beside = g_build_filename(own_folder, "huddlefs", NULL);
	g_autoptr(GPtrArray) words = g_ptr_array_new();
	char **command;
	const struct usage_option options[] = {
		{ "options", 'o', "LIST", "mount options, as for huddlefs; may be repeated",
		  .take = add_options },
		{ 0 },
	};
	const struct usage usage = {
		.operands = "DATASET -- COMMAND...",
		.description = "Run a command with DATASET mounted in place, for that command "
			       "alone, and say\n"
			       "what was saved. The exit status is the command's, or 125 if the "
			       "mount failed.\n",
		.options = options,
		.context = words,
		.command = &command,
	};
	struct invocation invocation;
	struct failure why;

	/* The huddlefs beside this program, or else the one in PATH. */
	g_ptr_array_add(words, access(beside, X_OK) ? "huddlefs" : beside);
	char *dataset = usage_parse(&usage, argc, argv)[0];

	g_ptr_array_add(words, "--");
	g_ptr_array_add(words, dataset);
	g_ptr_array_add(words, dataset);
	g_ptr_array_add(words, NULL);
	if (invocation_parse(&invocation, (char **)words->pdata + 1, &why))
		usage_error("%s", why.message);
	if (invocation.foreground || invocation.remounts || invocation.auto_unmount)
		usage_error("run takes none of the options debug, remount and auto_unmount");
	int status = exit_status(invocation_locate(&invocation, &why), &why)
			     ? EXIT_CANNOT_MOUNT
			     : run_mounted(&invocation, (char **)words->pdata, command);

	invocation_clear(&invocation);
	return status;
}

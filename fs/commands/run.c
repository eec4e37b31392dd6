/* huddlectl run and stop. Only the command enters the job's namespace, so that this ends with it.
 */
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include "fs/base/cleanup.h"
#include "fs/base/figures.h"
#include "fs/base/io.h"
#include "fs/base/text.h"
#include "fs/commands/commands.h"
#include "fs/commands/daemon.h"
#include "fs/commands/lease.h"
#include "fs/commands/namespace.h"
#include "fs/dataset/mount_table.h"

/* As env(1) has them. */
enum { EXIT_CANNOT_MOUNT = 125, EXIT_CANNOT_RUN = 126, EXIT_NOT_FOUND = 127 };

/* A terminal sends the first two to the command by itself. */
static const int passed_signals[] = { SIGINT, SIGQUIT, SIGTERM, SIGHUP, SIGUSR1, SIGUSR2 };
static volatile pid_t command_id;

static _Noreturn void execute(char **words)
{
	struct failure why;

	execvp(words[0], words);
	int error = -errno;

	exit_status(fail_errno(&why, error, "cannot run '%s'", words[0]), &why);
	_exit(error == -ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN);
}

static void pass_signal(int number, siginfo_t *info, void *context G_GNUC_UNUSED)
{
	int saved = errno;

	if (number != SIGCHLD &&
	    (info->si_code != SI_KERNEL || (number != SIGINT && number != SIGQUIT)))
		kill(command_id, number);
	errno = saved;
}

/* A dead mount would hide the dataset from the rest of the job. */
static void give_dataset_back(const struct lease *lease)
{
	const char *dataset = lease->invocation.dataset;

	if (!namespace_join(command_id))
		unmount_huddlefs(dataset, huddlefs_device_at(dataset), 0);
	fputs("huddlectl: warning: the daemon has died; files that the job has open fail, and "
	      "others "
	      "come from the bare dataset\n",
	      stderr);
}

/* Returns its wait status. Signals are blocked, but for those that `mask` lets in while it waits.
 * Orphans of the job come to this process, and are reaped. */
static int await_command(struct lease *lease, const sigset_t *mask)
{
	for (;;) {
		struct pollfd daemon = { lease->socket_fd, 0, 0 };
		int status;

		for (pid_t ended; (ended = waitpid(-1, &status, WNOHANG)) > 0;)
			if (ended == command_id)
				return status;
		if (ppoll(&daemon, 1, NULL, mask) > 0) {
			give_dataset_back(lease);
			clear_fd(&lease->socket_fd);
			clear_fd(&lease->mount_fd);
		}
	}
}

/* Returns its wait status, or a negative errno if it could not be given the mount. */
static int run_command(struct lease *lease, char **words)
{
	const struct sigaction passing = { .sa_sigaction = pass_signal, .sa_flags = SA_SIGINFO };
	struct sigaction before[G_N_ELEMENTS(passed_signals)];
	struct failure why;
	sigset_t all, mask, waiting;
	int ends[2], error = 0;

	if (pipe2(ends, O_CLOEXEC))
		return -errno;
	auto_fd news_fd = ends[0];

	sigfillset(&all);
	sigprocmask(SIG_SETMASK, &all, &mask);
	command_id = fork();
	if (!command_id) {
		sigprocmask(SIG_SETMASK, &mask, NULL);
		error = lease_attach(lease, &why);
		if (!exit_status(error, &why))
			execute(words);
		_exit(write(ends[1], &error, sizeof(error)) < 0 ? EXIT_CANNOT_MOUNT : 0);
	}
	close(ends[1]);
	sigaction(SIGCHLD, &passing, NULL);
	for (size_t i = 0; i < G_N_ELEMENTS(passed_signals); i++)
		sigaction(passed_signals[i], &passing, &before[i]);
	waiting = mask;
	sigdelset(&waiting, SIGCHLD);
	int status =
		command_id < 0 ? W_EXITCODE(EXIT_CANNOT_RUN, 0) : await_command(lease, &waiting);

	for (size_t i = 0; i < G_N_ELEMENTS(passed_signals); i++)
		sigaction(passed_signals[i], &before[i], NULL);
	signal(SIGCHLD, SIG_DFL);
	sigprocmask(SIG_SETMASK, &mask, NULL);
	return read(news_fd, &error, sizeof(error)) > 0 ? error : status;
}

static void tell_savings(const char *mountpoint)
{
	json_auto_t *stats = NULL;
	struct failure why;

	if (exit_status(daemon_read_json(mountpoint, "stats.json", &stats, &why), &why))
		return;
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

/* Returns as run_command() does. */
static int run_job(struct lease *lease, char **command)
{
	struct fd_path mountpoint = fd_path(lease->mount_fd);
	/* From here on, the stats are those of this process and its descendants. */
	auto_fd job_fd = daemon_open(mountpoint.text, "job", O_RDONLY, NULL);

	prctl(PR_SET_CHILD_SUBREAPER, 1);
	int status = run_command(lease, command);

	if (status >= 0 && job_fd >= 0 && lease->mount_fd >= 0)
		tell_savings(mountpoint.text);
	clear_fd(&job_fd);
	lease_end(lease);
	prctl(PR_SET_CHILD_SUBREAPER, 0);
	return status;
}

/* We die of the same signal as the command, but leave no core file over its own. */
static int end_as(int status)
{
	if (!WIFSIGNALED(status))
		return WEXITSTATUS(status);
	setrlimit(RLIMIT_CORE, &(struct rlimit){ 0 });
	signal(WTERMSIG(status), SIG_DFL);
	raise(WTERMSIG(status));
	return 128 + WTERMSIG(status);
}

int command_run(int argc, char **argv)
{
	auto_lease lease = lease_new();
	const char *optional = NULL;
	char **command;
	const struct usage_option options[] = {
		{ "optional", 0, NULL, "if the mount fails, warn and run the command bare",
		  .value = &optional },
		{ 0 },
	};
	const struct usage usage = {
		.operands = "DATASET -- COMMAND...",
		.description = "Run a command with DATASET mounted in place, and say what was "
			       "saved. Jobs\n"
			       "share one daemon, which may stay after the last to finish "
			       "optimizing. The\n"
			       "exit status is the command's, or 125 if the mount failed.\n",
		.options = options,
		.option_lists = lease.option_lists,
		.command = &command,
	};
	const char *dataset = usage_parse(&usage, argc, argv)[0];
	struct failure why;

	/* With that signal ignored, no child could be waited for. */
	signal(SIGCHLD, SIG_DFL);
	int error = lease_locate(&lease, dataset, &why) ?: lease_take(&lease, &why);
	int status = exit_status(error, &why) ? error : run_job(&lease, command);

	if (status >= 0)
		return end_as(status);
	if (!optional)
		return EXIT_CANNOT_MOUNT;
	fputs("huddlectl: warning: the command runs without huddlefs\n", stderr);
	execute(command);
}

int command_stop(int argc, char **argv)
{
	auto_lease lease = lease_new();
	const struct usage usage = {
		.operands = "DATASET",
		.description =
			"End the daemon that jobs have left to optimize. What it has done is "
			"kept, and\nthe next job's daemon goes on from there.\n",
		.option_lists = lease.option_lists,
	};
	const char *dataset = usage_parse(&usage, argc, argv)[0];
	struct failure why;

	return exit_status(lease_locate(&lease, dataset, &why) ?: lease_stop_daemon(&lease, &why),
			   &why);
}

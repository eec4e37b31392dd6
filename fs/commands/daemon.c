#include "fs/commands/daemon.h"

#include <fcntl.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/figures.h"
#include "fs/base/io.h"
#include "fs/base/text.h"
#include "fs/base/thread.h"
#include "fs/commands/output.h"
#include "fs/commands/usage.h"

#define POLL_NS (200 * NS_PER_MS)
#define CLEAR_LINE "\r\033[K"
enum { DEFAULT_COLUMNS = 80, MAX_BAR_COLUMNS = 40, FIGURE_COLUMNS = 18, PERCENT_PER_LINE = 10 };

/* The daemon's running task, as it is shown on standard error: as a bar on a terminal, and as a
 * line now and then elsewhere. Short work shows nothing. */
struct task_display {
	const char *mountpoint;
	bool terminal;
	int64_t start_ns;
	char *shown_task;
	int shown_percent;
};

static void draw_bar(const struct task_display *display, const char *task, int percent)
{
	struct winsize size = { 0 };
	int columns = !ioctl(STDERR_FILENO, TIOCGWINSZ, &size) && size.ws_col ? size.ws_col
									      : DEFAULT_COLUMNS;
	int task_columns = MIN((int)strlen(task), columns / 2);
	int width = CLAMP(columns - task_columns - FIGURE_COLUMNS, 0, MAX_BAR_COLUMNS);
	int seconds = (int)((monotonic_ns() - display->start_ns) / NS_PER_S);
	g_autofree char *bar = g_strnfill((size_t)(width * MAX(percent, 0) / 100), '#');

	if (percent < 0)
		fprintf(stderr, CLEAR_LINE "%.*s... %d:%02d", task_columns, task, seconds / 60,
			seconds % 60);
	else
		fprintf(stderr, CLEAR_LINE "%.*s [%-*s] %3d%% %d:%02d", task_columns, task, width,
			bar, percent, seconds / 60, seconds % 60);
}

static void show_task(void *context)
{
	struct task_display *display = context;
	json_auto_t *stats = NULL;

	if (daemon_read_json(display->mountpoint, "stats.json", &stats, NULL) ||
	    !*text_at(stats, "task.name"))
		return;
	char *task = text_printable(text_at(stats, "task.name"));
	double done = number_at(stats, "task.done"), total = number_at(stats, "task.total");
	int percent = total > 0 ? (int)CLAMP(100 * done / total, 0, 100) : -1;
	bool is_news = g_strcmp0(task, display->shown_task) ||
		       percent / PERCENT_PER_LINE != display->shown_percent / PERCENT_PER_LINE;

	if (display->terminal)
		draw_bar(display, task, percent);
	else if (is_news && percent < 0)
		fprintf(stderr, "%s...\n", task);
	else if (is_news)
		fprintf(stderr, "%s: %d%%\n", task, percent);
	g_free(display->shown_task);
	display->shown_task = task;
	display->shown_percent = percent;
}

static const int ending_signals[] = { SIGINT, SIGTERM, SIGHUP };
static volatile sig_atomic_t caught_signal;

bool is_mount_point(const char *folder)
{
	g_autofree char *stats = g_build_filename(folder, ".huddlefs", "stats.json", NULL);

	return !access(stats, F_OK);
}

int daemon_open(const char *mountpoint, const char *name, int flags, struct failure *why)
{
	g_autofree char *path = g_build_filename(mountpoint, ".huddlefs", name, NULL);
	int fd = open(path, flags | O_CLOEXEC), error = -errno;

	if (fd >= 0)
		return fd;
	if (error == -ENOTCONN)
		return fail(why, error,
			    "the daemon of '%s' has ended; unmount it with fusermount3 -u",
			    mountpoint);
	if ((error == -ENOENT || error == -ENOTDIR) && !is_mount_point(mountpoint)) {
		g_autofree char *folder = realpath(mountpoint, NULL);

		if (!folder)
			return fail_errno(why, -errno, "cannot reach '%s'", mountpoint);
		for (char *slash; (slash = strrchr(folder, '/')) && slash != folder;) {
			*slash = '\0';
			if (is_mount_point(folder))
				return fail(why, -ENOENT,
					    "'%s' is not a huddlefs mount point, but '%s' is",
					    mountpoint, folder);
		}
		return fail(why, -ENOENT, "'%s' is not a huddlefs mount point", mountpoint);
	}
	if ((error == -EACCES || error == -EPERM) && is_mount_point(mountpoint))
		return fail(why, error, "only the owner of the mount at '%s' and root may do that",
			    mountpoint);
	return fail_errno(why, error, "cannot open %s", path);
}

int daemon_read(const char *mountpoint, const char *name, GString *text, struct failure *why)
{
	auto_fd fd = daemon_open(mountpoint, name, O_RDONLY, why);
	char buffer[64 * 1024];
	ssize_t count;

	if (fd < 0)
		return fd;
	while ((count = read(fd, buffer, sizeof(buffer))) > 0)
		g_string_append_len(text, buffer, count);
	return count ? fail_errno(why, -errno, "cannot read %s/.huddlefs/%s", mountpoint, name) : 0;
}

int daemon_read_json(const char *mountpoint, const char *name, json_t **json, struct failure *why)
{
	g_autoptr(GString) text = g_string_new(NULL);
	int error = daemon_read(mountpoint, name, text, why);
	json_error_t syntax;

	if (error)
		return error;
	*json = json_loadb(text->str, text->len, 0, &syntax);
	if (!*json)
		return fail(why, -EBADMSG, "%s/.huddlefs/%s is not valid JSON: %s", mountpoint,
			    name, syntax.text);
	return 0;
}

static void note_signal(int number)
{
	caught_signal = number;
}

/* Without SA_RESTART, so that a signal interrupts the write, which is what cancels the command. */
static int write_interruptibly(int fd, const char *command)
{
	struct sigaction catch = { .sa_handler = note_signal },
			 before[G_N_ELEMENTS(ending_signals)];
	g_autofree char *line = g_strconcat(command, "\n", NULL);
	int error = -EINTR;

	for (size_t i = 0; i < G_N_ELEMENTS(ending_signals); i++) {
		sigaction(ending_signals[i], NULL, &before[i]);
		if (before[i].sa_handler != SIG_IGN)
			sigaction(ending_signals[i], &catch, NULL);
	}
	if (!caught_signal)
		error = write(fd, line, strlen(line)) < 0 ? -errno : 0;
	for (size_t i = 0; i < G_N_ELEMENTS(ending_signals); i++)
		sigaction(ending_signals[i], &before[i], NULL);
	return error;
}

/* "result" or "error", unless someone else's command has ended since. */
static const char *outcome(const json_t *stats, const char *command, const char *key)
{
	const json_t *last = value_at(stats, "last_command");

	return strncmp(text_at(last, "command"), command, strcspn(command, " "))
		       ? ""
		       : text_at(last, key);
}

int daemon_command(const char *mountpoint, const char *command, json_t **result,
		   struct failure *why)
{
	auto_fd control = daemon_open(mountpoint, "control", O_WRONLY, why);
	int name_length = (int)strcspn(command, " ");
	json_auto_t *stats = NULL;

	if (control < 0)
		return control;
	struct task_display display = { mountpoint, is_terminal(STDERR_FILENO),
					.start_ns = monotonic_ns() };
	struct ticker ticker = { POLL_NS, show_task, .context = &display };
	bool shows_progress = !ticker_start(&ticker, "progress");
	int error = write_interruptibly(control, command);

	if (shows_progress)
		ticker_stop(&ticker);
	if (display.terminal && display.shown_task)
		fputs(CLEAR_LINE, stderr);
	g_free(display.shown_task);
	if (caught_signal)
		return fail(why, -EINTR, "%.*s %s", name_length, command,
			    error ? "was cancelled" : "had already finished");
	if (!error)
		return result ? daemon_read_json(mountpoint, "stats.json", result, why) : 0;
	daemon_read_json(mountpoint, "stats.json", &stats, NULL);
	const char *cause = outcome(stats, command, "error");

	return fail(why, error, "%.*s failed: %s", name_length, command,
		    *cause ? cause : g_strerror(-error));
}

int daemon_command_aloud(const char *mountpoint, const char *command, struct failure *why)
{
	json_auto_t *stats = NULL;
	int error = daemon_command(mountpoint, command, &stats, why);
	g_autofree char *line = text_printable(outcome(stats, command, "result"));

	if (*line)
		puts(line);
	return error;
}

/* The file is private, and given to the mount's owner if that is not who runs this. */
int daemon_hand_over(const char *mountpoint, const char *command, const GString *text,
		     struct failure *why)
{
	auto_fd control = daemon_open(mountpoint, "control", O_WRONLY, why);
	g_autofree char *folder = g_canonicalize_filename(g_get_tmp_dir(), NULL);
	g_autofree char *path = g_build_filename(folder, "huddlectl-XXXXXX", NULL);
	struct stat status;

	if (control < 0)
		return control;
	if (fstat(control, &status))
		return fail_errno(why, -errno, "cannot reach '%s'", mountpoint);
	auto_fd fd = g_mkstemp_full(path, O_WRONLY | O_CLOEXEC, 0600);

	if (fd < 0)
		return fail_errno(why, -errno, "cannot make a temporary file in %s", folder);
	g_autofree char *line = g_strconcat(command, " ", path, NULL);
	int error = write_fully(fd, text->str, text->len, 0);

	if (!error && status.st_uid != geteuid() && fchown(fd, status.st_uid, (gid_t)-1))
		error = -errno;
	if (error)
		fail_errno(why, error, "cannot write %s", path);
	else
		error = daemon_command_aloud(mountpoint, line, why);
	unlink(path);
	return error;
}

int daemon_exit_status(int result, const struct failure *why)
{
	int status = exit_status(result, why);

	if (caught_signal) {
		fflush(stdout);
		raise(caught_signal);
	}
	return status;
}

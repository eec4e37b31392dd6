#include "fs/commands/progress.h"

#include <signal.h>
#include <stdio.h>
#include <sys/ioctl.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/text.h"
#include "fs/commands/daemon.h"
#include "fs/commands/figures.h"
#include "fs/commands/output.h"

#define POLL_NS (200 * NS_PER_MS)
#define CLEAR_LINE "\r\033[K"
enum { DEFAULT_COLUMNS = 80, MAX_BAR_COLUMNS = 40, FIGURE_COLUMNS = 18, PERCENT_PER_LINE = 10 };

struct progress {
	const char *mountpoint;
	pthread_t thread;
	struct mutex lock;
	pthread_cond_t changed;
	bool running, finished, terminal;
	int64_t start_ns;
	char *shown_task;
	int shown_percent;
};

static void draw_bar(const struct progress *progress, const char *task, int percent)
{
	struct winsize size = { 0 };
	int columns = !ioctl(STDERR_FILENO, TIOCGWINSZ, &size) && size.ws_col ? size.ws_col
									      : DEFAULT_COLUMNS;
	int task_columns = MIN((int)strlen(task), columns / 2);
	int width = CLAMP(columns - task_columns - FIGURE_COLUMNS, 0, MAX_BAR_COLUMNS);
	int seconds = (int)((monotonic_ns() - progress->start_ns) / NS_PER_S);
	g_autofree char *bar = g_strnfill((size_t)(width * MAX(percent, 0) / 100), '#');

	if (percent < 0)
		fprintf(stderr, CLEAR_LINE "%.*s... %d:%02d", task_columns, task, seconds / 60,
			seconds % 60);
	else
		fprintf(stderr, CLEAR_LINE "%.*s [%-*s] %3d%% %d:%02d", task_columns, task, width,
			bar, percent, seconds / 60, seconds % 60);
}

static void print_line(const struct progress *progress, const char *task, int percent)
{
	if (!g_strcmp0(task, progress->shown_task) &&
	    percent / PERCENT_PER_LINE == progress->shown_percent / PERCENT_PER_LINE)
		return;
	if (percent < 0)
		fprintf(stderr, "%s...\n", task);
	else
		fprintf(stderr, "%s: %d%%\n", task, percent);
}

static void show_task(struct progress *progress)
{
	json_auto_t *stats = NULL;

	if (daemon_read_json(progress->mountpoint, "stats.json", &stats, NULL) ||
	    !*text_at(stats, "task.name"))
		return;
	char *task = text_printable(text_at(stats, "task.name"));
	double done = number_at(stats, "task.done"), total = number_at(stats, "task.total");
	int percent = total > 0 ? (int)CLAMP(100 * done / total, 0, 100) : -1;

	if (progress->terminal)
		draw_bar(progress, task, percent);
	else
		print_line(progress, task, percent);
	g_free(progress->shown_task);
	progress->shown_task = task;
	progress->shown_percent = percent;
}

static bool wait_for_next_poll(struct progress *progress)
{
	guard(&progress->lock);

	if (!progress->finished)
		cond_wait_until(&progress->changed, &progress->lock, monotonic_ns() + POLL_NS);
	return !progress->finished;
}

static void *follow(void *progress)
{
	while (wait_for_next_poll(progress))
		show_task(progress);
	return NULL;
}

struct progress *progress_start(const char *mountpoint)
{
	struct progress *progress = g_new(struct progress, 1);
	sigset_t all, before;

	*progress = (struct progress){ .mountpoint = mountpoint,
				       .terminal = is_terminal(STDERR_FILENO),
				       .start_ns = monotonic_ns() };
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	progress->running = !pthread_create(&progress->thread, NULL, follow, progress);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	return progress;
}

void progress_finish(struct progress *progress)
{
	mutex_lock(&progress->lock);
	progress->finished = true;
	pthread_cond_signal(&progress->changed);
	mutex_unlock(&progress->lock);
	if (progress->running)
		pthread_join(progress->thread, NULL);
	if (progress->terminal && progress->shown_task)
		fputs(CLEAR_LINE, stderr);
	g_free(progress->shown_task);
	g_free(progress);
}

/* The order of an ending matters. Commands, lock waiters and the watcher may each be waiting for a
 * worker, so they are stopped first, while the workers still answer. */
#include "fs/fuse/loop.h"

#include <signal.h>

#include "fs/base/clock.h"
#include "fs/fuse/errands.h"
#include "fs/fuse/watcher.h"

/* Between our own two threads: it ends the wait of the one, and interrupts the other's. */
#define NUDGE SIGUSR1

struct loop {
	const struct mount *mount;
	pthread_t supervisor;
	atomic_bool ended;
	int error;
};

static sigset_t awaited_signals(void)
{
	sigset_t signals;

	sigemptyset(&signals);
	sigaddset(&signals, SIGHUP);
	sigaddset(&signals, SIGINT);
	sigaddset(&signals, SIGTERM);
	sigaddset(&signals, NUDGE);
	return signals;
}

static void on_nudge(int number)
{
	(void)number;
}

void loop_block_signals(void)
{
	sigset_t signals = awaited_signals();
	struct sigaction hangup;

	/* Under nohup, a hangup stays ignored. */
	if (!sigaction(SIGHUP, NULL, &hangup) && hangup.sa_handler == SIG_IGN)
		sigdelset(&signals, SIGHUP);
	pthread_sigmask(SIG_BLOCK, &signals, NULL);
	sigaction(NUDGE, &(struct sigaction){ .sa_handler = on_nudge }, NULL);
}

static void *run_workers(void *context)
{
	struct loop *loop = context;
	struct fuse_loop_config *config = fuse_loop_cfg_create();
	sigset_t nudge;

	sigemptyset(&nudge);
	sigaddset(&nudge, NUDGE);
	pthread_sigmask(SIG_UNBLOCK, &nudge, NULL);
	fuse_loop_cfg_set_max_threads(config, MAX_WORKERS);
	loop->error = fuse_session_loop_mt(loop->mount->session, config);
	fuse_loop_cfg_destroy(config);
	loop->ended = true;
	pthread_kill(loop->supervisor, NUDGE);
	return NULL;
}

static void await_ending(const struct loop *loop)
{
	sigset_t signals;
	int number = NUDGE;

	pthread_sigmask(SIG_BLOCK, NULL, &signals);
	sigset_t awaited = awaited_signals();

	sigandset(&signals, &signals, &awaited);
	while (number == NUDGE && !loop->ended)
		sigwait(&signals, &number);
}

/* libfuse looks at its flag only when a signal interrupts its wait, which it may not have begun. */
static void stop_workers(struct loop *loop, pthread_t thread)
{
	while (!loop->ended) {
		fuse_session_exit(loop->mount->session);
		pthread_kill(thread, NUDGE);
		sleep_ns(NS_PER_MS);
	}
	pthread_join(thread, NULL);
}

int loop_run(const struct mount *mount, struct failure *why)
{
	struct loop loop = { .mount = mount, .supervisor = pthread_self() };
	struct watcher *watcher = NULL;
	pthread_t thread;
	int error = mount->immutable ? 0 : watcher_start(mount, &watcher, why);

	if (error)
		return error;
	error = -pthread_create(&thread, NULL, run_workers, &loop);
	if (error) {
		watcher_stop(watcher);
		return fail_errno(why, error, "cannot start a thread");
	}
	await_ending(&loop);
	engine_cancel(mount->engine);
	errands_stop(mount->errands);
	watcher_stop(watcher);
	stop_workers(&loop, thread);
	/* A worker that takes a request just as the kernel unmounts hears of it in this way. */
	if (loop.error >= 0 || loop.error == -ECONNABORTED)
		return 0;
	return fail_errno(why, loop.error, "the kernel's connection failed");
}

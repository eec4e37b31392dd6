/* The order of an ending matters. Commands, lock waiters, the follower and the watcher may each be
 * waiting for a worker, so they are stopped first, while the workers still answer. */
#include "fs/fuse/loop.h"

#include <signal.h>

#include "fs/fuse/follower.h"
#include "fs/fuse/slow_requests.h"
#include "fs/fuse/watcher.h"
#include "fs/fuse/workers.h"

/* With it a worker ends the supervisor's wait. */
#define NUDGE SIGUSR1

struct loop {
	pthread_t supervisor;
	atomic_bool ended;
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

void loop_block_signals(bool belongs_to_job)
{
	sigset_t signals = awaited_signals();
	struct sigaction hangup;

	/* Under nohup, a hangup stays ignored. */
	if (!sigaction(SIGHUP, NULL, &hangup) && hangup.sa_handler == SIG_IGN)
		sigdelset(&signals, SIGHUP);
	if (belongs_to_job)
		sigfillset(&signals);
	pthread_sigmask(SIG_BLOCK, &signals, NULL);
}

static void announce_ending(void *context)
{
	struct loop *loop = context;

	loop->ended = true;
	pthread_kill(loop->supervisor, NUDGE);
}

static void await_ending(const struct loop *loop, bool belongs_to_job)
{
	sigset_t signals;
	int number = NUDGE;

	pthread_sigmask(SIG_BLOCK, NULL, &signals);
	sigset_t awaited = awaited_signals();

	sigandset(&signals, &signals, &awaited);
	while ((number == NUDGE || belongs_to_job) && !loop->ended)
		sigwait(&signals, &number);
}

int loop_run(const struct mount *mount, struct failure *why)
{
	struct loop loop = { .supervisor = pthread_self() };
	struct workers *workers;
	int error =
		workers_start(mount->session, mount->may_poll, announce_ending, &loop, &workers);

	if (error)
		return fail_errno(why, error, "cannot start serving");
	struct watcher *watcher = mount->immutable ? NULL : watcher_start(mount);

	follower_start(mount->follower);
	await_ending(&loop, mount->belongs_to_job);
	engine_cancel(mount->engine);
	slow_requests_stop(mount->slow_requests);
	follower_stop(mount->follower);
	watcher_stop(watcher);
	error = workers_stop(workers);
	return error ? fail_errno(why, error, "the kernel's connection failed") : 0;
}

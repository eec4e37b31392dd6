#include "fs/fuse/session.h"

#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>

#include "fs/base/clock.h"
#include "fs/base/listener.h"
#include "fs/base/thread.h"

/* The first ends the main thread's wait, and the second an idle worker's. */
#define NUDGE SIGUSR1
#define INTERRUPTION SIGUSR2

#define STALL_NS (50 * NS_PER_MS)

struct worker {
	struct workers *all;
	_Atomic pid_t thread; /* 0 until it runs */
	struct fuse_buf request;
	atomic_bool serving;
	bool is_reserve; /* it is one too many, unless the others stall */
	GList place;
};

struct workers {
	const struct mount *mount;
	struct listener *listener;
	pthread_t main_thread;
	struct thread_group threads;
	atomic_uint idle_count, taken_count;
	atomic_bool stopping, is_disconnected;
	atomic_int error;

	struct mutex lock; /* over the rest */
	unsigned limit;
	GQueue each;
};

static sigset_t ending_signals;

void workers_block_signals(bool blocks_all)
{
	struct sigaction hangup;
	sigset_t all;

	sigemptyset(&ending_signals);
	sigaddset(&ending_signals, NUDGE);
	sigaddset(&ending_signals, SIGINT);
	sigaddset(&ending_signals, SIGTERM);
	/* Under nohup, a hangup stays ignored. */
	if (sigaction(SIGHUP, NULL, &hangup) || hangup.sa_handler != SIG_IGN)
		sigaddset(&ending_signals, SIGHUP);
	sigfillset(&all);
	pthread_sigmask(SIG_BLOCK, blocks_all ? &all : &ending_signals, NULL);
}

bool workers_await_ending(struct workers *workers)
{
	int number = NUDGE;

	while (number == NUDGE && !workers->is_disconnected)
		sigwait(&ending_signals, &number);
	return workers->is_disconnected;
}

static void work(void *context);

static int add_worker(struct workers *workers)
{
	guard(&workers->lock);
	if (workers->stopping)
		return -EAGAIN;
	g_autofree struct worker *worker = g_new0(struct worker, 1);

	worker->all = workers;
	worker->is_reserve = workers->each.length >= workers->limit;
	worker->place.data = worker;
	workers->idle_count++;
	int error = thread_group_add(&workers->threads, "huddle-serve", work, worker);

	if (error)
		workers->idle_count--;
	else
		g_queue_push_tail_link(&workers->each, &g_steal_pointer(&worker)->place);
	return error;
}

/* A reserve counts as idle, so no other is started while it waits here. */
static void await_stall(struct workers *workers)
{
	unsigned taken_count;

	do {
		taken_count = workers->taken_count;
		sleep_ns(STALL_NS);
	} while (workers->taken_count != taken_count && !workers->stopping);
	guard(&workers->lock);
	if (workers->idle_count == 1)
		workers->limit = 2 * workers->each.length;
}

static int receive(void *context)
{
	struct worker *worker = context;

	return fuse_session_receive_buf(worker->all->mount->session, &worker->request);
}

static void work(void *context)
{
	g_autofree struct worker *worker = context;
	struct workers *workers = worker->all;
	int size = -EINTR;
	bool retires = false;
	sigset_t interruption;

	sigemptyset(&interruption);
	sigaddset(&interruption, INTERRUPTION);
	pthread_sigmask(SIG_UNBLOCK, &interruption, NULL);
	worker->thread = gettid();
	if (worker->is_reserve)
		await_stall(workers);
	while (!workers->stopping && !retires && (size > 0 || size == -EINTR)) {
		size = listener_take(workers->listener, receive, worker);
		if (size <= 0)
			continue;
		workers->taken_count++;
		/* If no more can be had, requests wait for those that there are. */
		if (!--workers->idle_count)
			add_worker(workers);
		/* Either workers_stop() sees `serving`, or this sees `stopping`: no request is
		 * interrupted. */
		worker->serving = true;
		if (!workers->stopping)
			session_process(workers->mount->session, &worker->request);
		worker->serving = false;

		/* Once a stall is over, the workers that it took are let go. */
		unsigned idle_count = ++workers->idle_count;

		retires = idle_count > USUAL_WORKERS &&
			  atomic_compare_exchange_strong(&workers->idle_count, &idle_count,
							 idle_count - 1);
	}
	/* A worker that takes a request just as the kernel unmounts gets ECONNABORTED. */
	if (size < 0 && size != -EINTR && size != -ECONNABORTED)
		workers->error = size;
	free(worker->request.mem);
	if (!retires) {
		workers->is_disconnected = true;
		pthread_kill(workers->main_thread, NUDGE);
	}
	guard(&workers->lock);
	g_queue_unlink(&workers->each, &worker->place);
	workers->limit = MAX(workers->each.length, USUAL_WORKERS);
}

static void on_interruption(int number G_GNUC_UNUSED)
{
}

int workers_start(const struct mount *mount, struct workers **result)
{
	struct listener *listener;
	int error = listener_new(fuse_session_fd(mount->session), mount->may_poll, &listener);

	if (error)
		return error;
	sigaction(INTERRUPTION, &(struct sigaction){ .sa_handler = on_interruption }, NULL);
	*result = g_new(struct workers, 1);
	**result = (struct workers){ mount, listener, pthread_self(), .lock.rank = RANK_FUSE_TABLE,
				     .limit = USUAL_WORKERS };
	error = add_worker(*result);
	if (error)
		workers_stop(g_steal_pointer(result));
	return error;
}

int workers_stop(struct workers *workers)
{
	/* A signal is lost on a worker that has not begun to wait, so it is sent again and again.
	 */
	for (;; sleep_ns(NS_PER_MS)) {
		guard(&workers->lock);
		workers->stopping = true;
		if (!workers->each.length)
			break;
		for (const GList *place = workers->each.head; place; place = place->next) {
			const struct worker *worker = place->data;

			if (worker->thread && !worker->serving)
				tgkill(getpid(), worker->thread, INTERRUPTION);
		}
	}
	thread_group_wait(&workers->threads);
	int error = workers->error;

	listener_free(workers->listener);
	g_free(workers);
	return error;
}

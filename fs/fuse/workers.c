#include "fs/fuse/workers.h"

#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/listener.h"
#include "fs/fuse/protocol.h"

/* Ends an idle worker's wait. */
#define INTERRUPTION SIGUSR2

#define STALL_NS (50 * NS_PER_MS)

struct worker {
	struct workers *all;
	pthread_t thread;
	struct fuse_buf request;
	atomic_bool serving;
	bool is_reserve; /* it is one too many, unless the others stall */
	GList place;
};

struct workers {
	struct fuse_session *session;
	struct listener *listener;
	void (*on_end)(void *context);
	void *context;
	atomic_uint idle_count, taken_count;
	atomic_bool stopping;
	atomic_int error;

	struct mutex lock; /* over the rest */
	unsigned limit;
	GQueue each;
	struct worker *last_retired; /* each joins the one before it */
};

static void *work(void *context);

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
	int error = -pthread_create(&worker->thread, NULL, work, worker);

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

static void join_and_free(struct worker *worker)
{
	if (worker)
		pthread_join(worker->thread, NULL);
	g_free(worker);
}

/* Once a stall is over, the workers that it took are let go. */
static bool retire(struct worker *worker)
{
	struct workers *workers = worker->all;

	if (workers->idle_count <= USUAL_WORKERS)
		return false;
	mutex_lock(&workers->lock);
	bool retires = !workers->stopping && workers->idle_count > USUAL_WORKERS;
	struct worker *previous = retires ? workers->last_retired : NULL;

	if (retires) {
		workers->idle_count--;
		g_queue_unlink(&workers->each, &worker->place);
		workers->limit = MAX(workers->each.length, USUAL_WORKERS);
		workers->last_retired = worker;
	}
	mutex_unlock(&workers->lock);
	join_and_free(previous);
	return retires;
}

/* Either workers_stop() sees `serving`, or this sees `stopping`: no request is interrupted. */
static void serve(struct worker *worker)
{
	struct workers *workers = worker->all;

	/* If no more can be had, requests wait for those that there are. */
	workers->taken_count++;
	if (!--workers->idle_count)
		add_worker(workers);
	worker->serving = true;
	if (!workers->stopping)
		protocol_process(workers->session, &worker->request);
	worker->serving = false;
	workers->idle_count++;
}

static int receive(void *context)
{
	struct worker *worker = context;

	return fuse_session_receive_buf(worker->all->session, &worker->request);
}

static void *work(void *context)
{
	struct worker *worker = context;
	struct workers *workers = worker->all;
	int size = -EINTR;
	bool has_retired = false;

	if (worker->is_reserve)
		await_stall(workers);
	while (!workers->stopping && !has_retired && (size > 0 || size == -EINTR)) {
		size = listener_take(workers->listener, receive, worker);
		if (size > 0) {
			serve(worker);
			has_retired = retire(worker);
		}
	}
	/* A worker that takes a request just as the kernel unmounts gets ECONNABORTED. */
	if (size < 0 && size != -EINTR && size != -ECONNABORTED)
		workers->error = size;
	free(worker->request.mem);
	if (!has_retired)
		workers->on_end(workers->context);
	return NULL;
}

static void on_interruption(int number)
{
	(void)number;
}

/* The new thread's signal mask is the caller's, which may have been inherited. */
static int add_first_worker(struct workers *workers)
{
	sigset_t interruption, before;

	sigaction(INTERRUPTION, &(struct sigaction){ .sa_handler = on_interruption }, NULL);
	sigemptyset(&interruption);
	sigaddset(&interruption, INTERRUPTION);
	pthread_sigmask(SIG_UNBLOCK, &interruption, &before);
	int error = add_worker(workers);

	pthread_sigmask(SIG_SETMASK, &before, NULL);
	return error;
}

int workers_start(struct fuse_session *session, bool may_poll, void (*on_end)(void *context),
		  void *context, struct workers **workers)
{
	struct listener *listener;
	int error = listener_new(fuse_session_fd(session), may_poll, &listener);

	if (error)
		return error;
	*workers = g_new(struct workers, 1);
	**workers = (struct workers){ session, listener, on_end, context, .limit = USUAL_WORKERS };
	error = add_first_worker(*workers);
	if (error)
		workers_stop(g_steal_pointer(workers));
	return error;
}

/* A signal is lost on a worker that has not begun to wait, so it is sent again and again. */
static void stop_worker(struct worker *worker)
{
	struct timespec deadline;

	do {
		if (!worker->serving)
			pthread_kill(worker->thread, INTERRUPTION);
		deadline = timespec_from_ns(realtime_ns() + NS_PER_MS);
	} while (pthread_timedjoin_np(worker->thread, NULL, &deadline));
}

int workers_stop(struct workers *workers)
{
	mutex_lock(&workers->lock);
	workers->stopping = true;
	mutex_unlock(&workers->lock);
	for (GList *place = workers->each.head; place; place = place->next)
		stop_worker(place->data);
	while (workers->each.head)
		g_free(g_queue_pop_head_link(&workers->each)->data);
	join_and_free(workers->last_retired);
	int error = workers->error;

	listener_free(workers->listener);
	g_free(workers);
	return error;
}

#include "fs/fuse/workers.h"

#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/listener.h"

/* Ends an idle worker's wait. */
#define INTERRUPTION SIGUSR2

struct worker {
	struct workers *all;
	pthread_t thread;
	struct fuse_buf request;
	atomic_bool serving;
};

struct workers {
	struct fuse_session *session;
	struct listener *listener;
	void (*on_end)(void *context);
	void *context;
	atomic_uint idle_count;
	atomic_bool stopping;
	atomic_int error;

	pthread_mutex_t lock; /* for adding a worker */
	unsigned count;
	struct worker each[MAX_WORKERS];
};

static void *work(void *context);

static int add_worker(struct workers *workers)
{
	guard(&workers->lock);

	if (workers->stopping || workers->count == MAX_WORKERS)
		return -EAGAIN;
	struct worker *worker = &workers->each[workers->count];

	worker->all = workers;
	workers->idle_count++;
	int error = -pthread_create(&worker->thread, NULL, work, worker);

	if (error)
		workers->idle_count--;
	else
		workers->count++;
	return error;
}

/* Either workers_stop() sees `serving`, or this sees `stopping`: no request is interrupted. */
static void serve(struct worker *worker)
{
	struct workers *workers = worker->all;

	/* If no more can be had, requests wait for those that there are. */
	if (!--workers->idle_count)
		add_worker(workers);
	worker->serving = true;
	if (!workers->stopping)
		fuse_session_process_buf(workers->session, &worker->request);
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

	while (!workers->stopping && (size > 0 || size == -EINTR)) {
		size = listener_take(workers->listener, receive, worker);
		if (size > 0)
			serve(worker);
	}
	/* A worker that takes a request just as the kernel unmounts gets ECONNABORTED. */
	if (size < 0 && size != -EINTR && size != -ECONNABORTED)
		workers->error = size;
	free(worker->request.mem);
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

int workers_start(struct fuse_session *session, void (*on_end)(void *context), void *context,
		  struct workers **workers)
{
	struct listener *listener;
	int error = listener_new(fuse_session_fd(session), &listener);

	if (error)
		return error;
	*workers = g_new(struct workers, 1);
	**workers = (struct workers){ session, listener, on_end, context,
				      .lock = PTHREAD_MUTEX_INITIALIZER };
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
	pthread_mutex_lock(&workers->lock);
	workers->stopping = true;
	pthread_mutex_unlock(&workers->lock);
	for (unsigned i = 0; i < workers->count; i++)
		stop_worker(&workers->each[i]);
	int error = workers->error;

	listener_free(workers->listener);
	g_free(workers);
	return error;
}

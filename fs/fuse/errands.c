#include "fs/fuse/errands.h"

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"

struct errands {
	pthread_mutex_t lock;
	pthread_cond_t changed;
	unsigned running;
	atomic_bool stopping;
	/* Each thread that ends joins the one before it, so that one join waits for them all. */
	pthread_t last_ended;
	bool any_ended;
};

struct errand {
	struct errands *errands;
	fuse_req_t request;
	int (*run)(struct errand *errand, void *data);
	void *data;
	atomic_bool interrupted;
};

struct errands *errands_new(void)
{
	struct errands *errands = g_new(struct errands, 1);

	*errands = (struct errands){ .lock = PTHREAD_MUTEX_INITIALIZER,
				     .changed = PTHREAD_COND_INITIALIZER };
	return errands;
}

void errands_stop(struct errands *errands)
{
	guard(&errands->lock);
	errands->stopping = true;
	pthread_cond_broadcast(&errands->changed);
	while (errands->running)
		pthread_cond_wait(&errands->changed, &errands->lock);
}

void errands_free(struct errands *errands)
{
	if (errands->any_ended)
		pthread_join(errands->last_ended, NULL);
	g_free(errands);
}

void errands_wake(struct errands *errands)
{
	guard(&errands->lock);
	pthread_cond_broadcast(&errands->changed);
}

bool errand_called_off(const struct errand *errand)
{
	return errand->interrupted || errand->errands->stopping;
}

void errand_pause(struct errand *errand, int64_t duration_ns)
{
	struct errands *errands = errand->errands;

	guard(&errands->lock);
	if (!errand_called_off(errand))
		cond_wait_until(&errands->changed, &errands->lock, monotonic_ns() + duration_ns);
}

static void interrupt(fuse_req_t request, void *context)
{
	struct errand *errand = context;

	(void)request;
	errand->interrupted = true;
	errands_wake(errand->errands);
}

static void conclude(struct errand *errand, int result)
{
	if (result > 0)
		fuse_reply_write(errand->request, (size_t)result);
	else
		reply_status(errand->request, result);
	g_free(errand->data);
	g_free(errand);
}

static void leave(struct errands *errands)
{
	pthread_mutex_lock(&errands->lock);
	pthread_t previous = errands->last_ended;
	bool has_previous = errands->any_ended;

	errands->last_ended = pthread_self();
	errands->any_ended = true;
	errands->running--;
	pthread_cond_broadcast(&errands->changed);
	pthread_mutex_unlock(&errands->lock);
	if (has_previous)
		pthread_join(previous, NULL);
}

static void *run_errand(void *context)
{
	struct errand *errand = context;
	struct errands *errands = errand->errands;

	fuse_req_interrupt_func(errand->request, interrupt, errand);
	int result = errand->run(errand, errand->data);

	fuse_req_interrupt_func(errand->request, NULL, NULL);
	conclude(errand, result);
	leave(errands);
	return NULL;
}

static int launch(struct errands *errands, struct errand *errand)
{
	pthread_t thread;

	guard(&errands->lock);
	if (errands->stopping)
		return -ECANCELED;
	if (pthread_create(&thread, NULL, run_errand, errand))
		return -ENOMEM;
	errands->running++;
	return 0;
}

void errand_start(fuse_req_t request, int (*run)(struct errand *errand, void *data), void *data)
{
	struct errand *errand = g_new(struct errand, 1);

	*errand = (struct errand){ mount_of(request)->errands, request, run, data, false };
	int error = launch(errand->errands, errand);

	if (error)
		conclude(errand, error);
}

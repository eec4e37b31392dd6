#include "fs/fuse/slow_requests.h"

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"

struct slow_requests {
	struct mutex lock;
	pthread_cond_t changed;
	unsigned running;
	atomic_bool stopping;
	/* Each thread that ends joins the one before it, so that one join waits for them all. */
	pthread_t last_ended;
	bool any_ended;
};

struct slow_request {
	struct slow_requests *slow_requests;
	fuse_req_t request;
	int (*run)(struct slow_request *slow, void *data);
	void *data;
	atomic_bool interrupted;
};

struct slow_requests *slow_requests_new(void)
{
	return g_new0(struct slow_requests, 1);
}

void slow_requests_stop(struct slow_requests *slow_requests)
{
	guard(&slow_requests->lock);
	slow_requests->stopping = true;
	pthread_cond_broadcast(&slow_requests->changed);
	while (slow_requests->running)
		cond_wait(&slow_requests->changed, &slow_requests->lock);
}

void slow_requests_free(struct slow_requests *slow_requests)
{
	if (slow_requests->any_ended)
		pthread_join(slow_requests->last_ended, NULL);
	g_free(slow_requests);
}

void slow_requests_wake(struct slow_requests *slow_requests)
{
	guard(&slow_requests->lock);
	pthread_cond_broadcast(&slow_requests->changed);
}

const struct mount *slow_request_mount(const struct slow_request *slow)
{
	return mount_of(slow->request);
}

bool slow_requests_are_stopping(const struct slow_requests *slow_requests)
{
	return slow_requests->stopping;
}

bool slow_request_called_off(const struct slow_request *slow)
{
	return slow->interrupted || slow->slow_requests->stopping;
}

void slow_request_pause(struct slow_request *slow, int64_t duration_ns)
{
	struct slow_requests *slow_requests = slow->slow_requests;

	guard(&slow_requests->lock);
	if (!slow_request_called_off(slow))
		cond_wait_until(&slow_requests->changed, &slow_requests->lock,
				monotonic_ns() + duration_ns);
}

static void interrupt(fuse_req_t request, void *context)
{
	struct slow_request *slow = context;

	(void)request;
	slow->interrupted = true;
	slow_requests_wake(slow->slow_requests);
}

static void conclude(struct slow_request *slow, int result)
{
	if (result > 0)
		fuse_reply_write(slow->request, (size_t)result);
	else
		reply_status(slow->request, result);
	g_free(slow->data);
	g_free(slow);
}

static void leave(struct slow_requests *slow_requests)
{
	mutex_lock(&slow_requests->lock);
	pthread_t previous = slow_requests->last_ended;
	bool has_previous = slow_requests->any_ended;

	slow_requests->last_ended = pthread_self();
	slow_requests->any_ended = true;
	slow_requests->running--;
	pthread_cond_broadcast(&slow_requests->changed);
	mutex_unlock(&slow_requests->lock);
	if (has_previous)
		pthread_join(previous, NULL);
}

static void *run_slow_request(void *context)
{
	struct slow_request *slow = context;
	struct slow_requests *slow_requests = slow->slow_requests;

	fuse_req_interrupt_func(slow->request, interrupt, slow);
	int result = slow->run(slow, slow->data);

	fuse_req_interrupt_func(slow->request, NULL, NULL);
	conclude(slow, result);
	leave(slow_requests);
	return NULL;
}

static int launch(struct slow_requests *slow_requests, struct slow_request *slow)
{
	pthread_t thread;

	guard(&slow_requests->lock);
	if (slow_requests->stopping)
		return -ECANCELED;
	if (pthread_create(&thread, NULL, run_slow_request, slow))
		return -ENOMEM;
	slow_requests->running++;
	return 0;
}

void slow_request_start(fuse_req_t request, int (*run)(struct slow_request *slow, void *data),
			void *data)
{
	struct slow_request *slow = g_new(struct slow_request, 1);

	*slow = (struct slow_request){ mount_of(request)->slow_requests, request, run, data,
				       false };
	int error = launch(slow->slow_requests, slow);

	if (error)
		conclude(slow, error);
}

#include "fs/fuse/state/slow_requests.h"

#include "fs/base/clock.h"
#include "fs/base/thread.h"

struct slow_requests {
	struct mutex lock;
	pthread_cond_t changed;
	atomic_bool stopping;
	struct thread_group threads;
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
	return g_memdup2(&(struct slow_requests){ .lock.rank = RANK_FUSE_TABLE },
			 sizeof(struct slow_requests));
}

void slow_requests_stop(struct slow_requests *slow_requests)
{
	slow_requests->stopping = true;
	/* This takes the lock, so that no request is being started once it returns. */
	slow_requests_wake(slow_requests);
	thread_group_wait(&slow_requests->threads);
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

static void interrupt(fuse_req_t request G_GNUC_UNUSED, void *context)
{
	struct slow_request *slow = context;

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

static void run_slow_request(void *context)
{
	struct slow_request *slow = context;

	fuse_req_interrupt_func(slow->request, interrupt, slow);
	int result = slow->run(slow, slow->data);

	fuse_req_interrupt_func(slow->request, NULL, NULL);
	conclude(slow, result);
}

void slow_request_start(fuse_req_t request, int (*run)(struct slow_request *slow, void *data),
			void *data)
{
	struct slow_requests *all = mount_of(request)->slow_requests;
	struct slow_request *slow = g_new(struct slow_request, 1);
	int error = -ECANCELED;

	*slow = (struct slow_request){ all, request, run, data, false };
	mutex_lock(&all->lock);
	if (!all->stopping)
		error = thread_group_add(&all->threads, "huddle-slow", run_slow_request, slow)
				? -ENOMEM
				: 0;
	mutex_unlock(&all->lock);
	if (error)
		conclude(slow, error);
}

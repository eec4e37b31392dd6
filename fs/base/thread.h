/* Background threads. None of them takes a signal that is sent to the process. */
#pragma once

#include <semaphore.h>
#include <stdint.h>

#include "optimizer/mutex.h"

/* Starts a joinable thread. Like allocation, it aborts if it cannot. */
pthread_t thread_start(const char *name, void *(*run)(void *context), void *context);

/* Threads that come and go with the work, and are waited for together. All zeros is an empty one.
 */
struct thread_group {
	struct mutex lock;
	pthread_cond_t emptied;
	unsigned running;
	/* Each thread that ends joins the one before it, so that one join waits for them all. */
	pthread_t last_ended;
	bool has_unjoined;
};

/* `name` is a literal. Any thread may call, and has to do without the new one if this fails. */
int thread_group_add(struct thread_group *group, const char *name, void (*run)(void *context),
		     void *context);

/* Returns when the group is empty. Only its own threads may add to it meanwhile. */
void thread_group_wait(struct thread_group *group);

/* A thread that calls `tick` after each period, until it is stopped. Set the first three. */
struct ticker {
	int64_t period_ns;
	void (*tick)(void *context);
	void *context;
	pthread_t thread;
	sem_t stop;
};

int ticker_start(struct ticker *ticker, const char *name);

/* Waits for a tick that is under way. Only for a ticker that has started. */
void ticker_stop(struct ticker *ticker);

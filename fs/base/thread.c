#include "fs/base/thread.h"

#include <glib.h>
#include <signal.h>

#include "fs/base/clock.h"
#include "fs/base/log.h"

static int create(const char *name, void *(*run)(void *context), void *context, pthread_t *thread)
{
	sigset_t blocked, before;

	sigfillset(&blocked);
	sigdelset(&blocked, SIGSEGV); /* or a sanitizer could not report it */
	pthread_sigmask(SIG_SETMASK, &blocked, &before);
	int error = -pthread_create(thread, NULL, run, context);

	pthread_sigmask(SIG_SETMASK, &before, NULL);
	if (!error && name)
		pthread_setname_np(*thread, name);
	return error;
}

pthread_t thread_start(const char *name, void *(*run)(void *context), void *context)
{
	pthread_t thread;
	int error = create(name, run, context, &thread);

	if (error) {
		log_line(LOG_ERR, "cannot start a thread: %s", g_strerror(-error));
		abort();
	}
	return thread;
}

struct member {
	struct thread_group *group;
	const char *name;
	void (*run)(void *context);
	void *context;
};

static void *run_member(void *context)
{
	g_autofree struct member *member = context;
	struct thread_group *group = member->group;

	pthread_setname_np(pthread_self(), member->name);
	member->run(member->context);

	mutex_lock(&group->lock);
	pthread_t previous = group->last_ended;
	bool has_previous = group->has_unjoined;

	group->last_ended = pthread_self();
	group->has_unjoined = true;
	if (!--group->running)
		pthread_cond_broadcast(&group->emptied);
	mutex_unlock(&group->lock);
	if (has_previous)
		pthread_join(previous, NULL);
	return NULL;
}

int thread_group_add(struct thread_group *group, const char *name, void (*run)(void *context),
		     void *context)
{
	struct member *member =
		g_memdup2(&(struct member){ group, name, run, context }, sizeof(*member));
	pthread_t thread;

	guard(&group->lock);
	int error = create(NULL, run_member, member, &thread);

	if (error)
		g_free(member);
	else
		group->running++;
	return error;
}

void thread_group_wait(struct thread_group *group)
{
	guard(&group->lock);
	while (group->running)
		cond_wait(&group->emptied, &group->lock);
	if (group->has_unjoined)
		pthread_join(group->last_ended, NULL);
	group->has_unjoined = false;
}

static void *run_ticker(void *context)
{
	struct ticker *ticker = context;

	for (;;) {
		struct timespec deadline = timespec_from_ns(monotonic_ns() + ticker->period_ns);

		if (!sem_clockwait(&ticker->stop, CLOCK_MONOTONIC, &deadline))
			return NULL;
		ticker->tick(ticker->context);
	}
}

int ticker_start(struct ticker *ticker, const char *name)
{
	sem_init(&ticker->stop, 0, 0);
	return create(name, run_ticker, ticker, &ticker->thread);
}

void ticker_stop(struct ticker *ticker)
{
	sem_post(&ticker->stop);
	pthread_join(ticker->thread, NULL);
}

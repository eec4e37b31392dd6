#include "fs/base/thread.h"

#include <glib.h>
#include <signal.h>

#include "fs/base/log.h"

static int create(const char *name, void *(*run)(void *context), void *context, pthread_t *thread)
{
	sigset_t all, before;

	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	int error = -pthread_create(thread, NULL, run, context);

	pthread_sigmask(SIG_SETMASK, &before, NULL);
	if (!error)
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

int thread_try_detached(const char *name, void *(*run)(void *context), void *context)
{
	pthread_t thread;

	return create(name, run, context, &thread) ?: -pthread_detach(thread);
}

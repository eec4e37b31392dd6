#include "fs/base/thread.h"

#include <glib.h>
#include <signal.h>

#include "fs/base/log.h"

pthread_t thread_start(const char *name, void *(*run)(void *context), void *context)
{
	sigset_t all, before;
	pthread_t thread;

	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	int error = pthread_create(&thread, NULL, run, context);

	pthread_sigmask(SIG_SETMASK, &before, NULL);
	if (error) {
		log_line(LOG_ERR, "cannot start a thread: %s", g_strerror(error));
		abort();
	}
	pthread_setname_np(thread, name);
	return thread;
}

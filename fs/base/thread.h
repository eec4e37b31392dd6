/* Background threads. */
#pragma once

#include <pthread.h>

/* Starts a joinable thread that takes no signals. Like allocation, it aborts if it cannot. */
pthread_t thread_start(const char *name, void *(*run)(void *context), void *context);

/* The same for one that nobody joins, and that the caller can do without. */
int thread_try_detached(const char *name, void *(*run)(void *context), void *context);

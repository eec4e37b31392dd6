/* Time, always in nanoseconds. */
#pragma once

#include <stdint.h>
#include <time.h>

#include "optimizer/mutex.h"

#define NS_PER_US INT64_C(1000)
#define NS_PER_MS INT64_C(1000000)
#define NS_PER_S INT64_C(1000000000)

/* Wraps for dates that 64 bits cannot hold, which a file's times can be. */
static inline int64_t timespec_to_ns(struct timespec time)
{
	return (int64_t)((uint64_t)time.tv_sec * NS_PER_S + (uint64_t)time.tv_nsec);
}

static inline struct timespec timespec_from_ns(int64_t ns)
{
	int64_t rest = ns % NS_PER_S;

	return (struct timespec){ ns / NS_PER_S - (rest < 0), rest < 0 ? rest + NS_PER_S : rest };
}

static inline int64_t clock_ns(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return timespec_to_ns(now);
}

static inline int64_t monotonic_ns(void)
{
	return clock_ns(CLOCK_MONOTONIC);
}

static inline int64_t realtime_ns(void)
{
	return clock_ns(CLOCK_REALTIME);
}

static inline void sleep_ns(int64_t ns)
{
	struct timespec time = timespec_from_ns(ns);

	nanosleep(&time, NULL);
}

/* Waits for a signal, or until monotonic_ns() reaches the deadline. */
static inline void cond_wait_until(pthread_cond_t *cond, struct mutex *mutex, int64_t deadline_ns)
{
	struct timespec deadline = timespec_from_ns(deadline_ns);

	pthread_cond_clockwait(cond, &mutex->inner, CLOCK_MONOTONIC, &deadline);
}

/* What the searches for a layout share: stopping, threads and repeatable randomness.
 *
 * A function that takes a search may be called from any thread, and does not fail. The same
 * arguments give the same result whatever the number of threads. If it is stopped it returns soon,
 * with a valid result that is only less good. */
#pragma once

#include "optimizer/arrays.h"
#include "optimizer/problem.h"

struct search {
	const struct stop *stop; /* may be NULL */
	unsigned int threads;	 /* at most this many, the caller's included; 0 is as 1 */
};

static inline bool search_stopped(const struct search *search)
{
	return stop_requested(search->stop);
}

/* For tight loops: asks only at every 1024th round. */
static inline bool search_stopped_at(const struct search *search, uint64_t round)
{
	return round % 1024 == 0 && search_stopped(search);
}

/* One of two pieces of work. It gets its share of the threads in `search`. */
typedef void search_job(void *argument, const struct search *search);

/* Runs the job on both arguments, at once if there is a thread to spare. */
void search_both(const struct search *search, search_job *job, void *first, void *second);

/* Maps a number to one that looks random (the finalizer of SplitMix64). */
static inline uint64_t scramble(uint64_t value)
{
	value += UINT64_C(0x9e3779b97f4a7c15);
	value = (value ^ value >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
	value = (value ^ value >> 27) * UINT64_C(0x94d049bb133111eb);
	return value ^ value >> 31;
}

/* 0, 1, ... count - 1, in a new array. */
uint32_t *numbers_below(uint32_t count);

/* The indexes into `key` from the lowest key to the highest, in a new array. Stable. */
uint32_t *sorted_by_key(const double *key, uint32_t count);

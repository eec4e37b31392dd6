/* Stops fetching ahead for a while when readers wait longer with it than they would without. Some
 * sources serve one request at a time, or begin a long transfer for each. Any thread may call. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#include "optimizer/mutex.h"

/* All zeros is a new one. */
struct backoff {
	_Atomic bool is_resting;
	_Atomic uint32_t rest_count;

	struct mutex lock;     /* over the rest */
	uint32_t judged_count; /* the next so many reads are put down to the last fetch */
	double balance;	       /* in bare misses: saved so far, or while it rests, still to go */
	uint32_t doublings;
};

/* Whether to fetch ahead now, which it then takes to be done. */
bool backoff_allows(struct backoff *backoff);
/* Tells of a read that fetching ahead could have helped: what it waited, and what it would have
 * waited bare, both in bare misses. */
void backoff_note_read(struct backoff *backoff, double waited, double bare);

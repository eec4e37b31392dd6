/* Pools the stretches of runs that have not repeated in order with those that read much the same.
 *
 * A renderer's runs, or those of many threads, share groups of units, but each takes them in an
 * order of its own and among other reads. Alignment finds nothing there, and leaves each run as one
 * requirement, all of whose units look certain. A pool is a requirement that several runs have
 * read, and its chances tell what recurs in it from what came along once. */
#pragma once

#include "optimizer/model/workload.h"

/* A set of runs, each by its number modulo 64. */
typedef uint64_t run_set;

/* Takes a workload, and the runs that have read each of its requirements. Returns one that owns it
 * as `unpooled`; or itself, if nothing is alike enough to be pooled. */
struct workload *workload_pool(struct workload *workload, const run_set *runs);

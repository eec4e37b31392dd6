/* Fetches the map's preload set: the parts of the store that nearly every stream reads from, a
 * little at a time. It begins at the mount, so that the disk works while a program starts up. What
 * the cache lacks of it when a stream gets going comes in one sweep, before any miss. */
#pragma once

#include "optimizer/prefetch/policy.h"

/* The default. */
enum { PRELOAD_UNITS = 8 };

/* The most that a preload set may have: 0 unless it spares seeks, or trips that cost as much. */
double preload_bound_bytes(const struct prefetch_setup *setup);

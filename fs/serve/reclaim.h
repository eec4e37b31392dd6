/* Drops the store's pages once the mount's own cache has their bytes, so that a program's memory
 * does not hold them twice. Any thread may call. */
#pragma once

#include "fs/serve/current.h"

struct reclaimer;

struct reclaimer *reclaimer_new(struct current *current);
void reclaimer_free(struct reclaimer *reclaimer);

/* Tells that these pieces of the store have been handed to the kernel. */
void reclaimer_note_served(struct reclaimer *reclaimer, const struct current_slot *slot,
			   const struct piece *pieces, uint32_t count);

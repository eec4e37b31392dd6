/* Reading copies from the store, checked. Any thread may call. */
#pragma once

#include "fs/serve/service.h"

/* How many pieces, from the first, lie one after another in the store, or all in the dataset. */
uint32_t pieces_in_one_read(const struct generation *generation, const struct piece *pieces,
			    uint32_t count);

/* Reads such pieces of the store. Their units are read whole, so up to MAX_UNIT_BYTES before and
 * after the pieces' own place at `into` are overwritten, where a piece is only part of a unit.
 * A failure has been reported already, and leaves junk. */
int copies_read(struct service *service, const struct piece *pieces, uint32_t count, uint8_t *into);

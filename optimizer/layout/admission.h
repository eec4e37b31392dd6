/* Which units to store, when not all of them fit. */
#pragma once

#include "optimizer/model/workload.h"

/* Takes those that save the most time for each byte, up to `room_bytes`, but none that is `stored`
 * already (may be NULL). Returns a new array, by unit. */
bool *admit_units(const struct workload *workload, const bool *stored, uint64_t room_bytes);

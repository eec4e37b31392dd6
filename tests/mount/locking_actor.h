/* One thread changes files through the mount, and another from outside it, each under locks.
 * Whoever takes a lock must find the bytes and the size that the last holder left. */
#pragma once

#include "tests/support/rig.h"

/* The rig is mounted. Plays so many operations, half of them on each side. */
void play_under_locks(struct rig *rig, uint32_t seed, long count);

/* Where streams take turns at a disk that seeks, each one's miss would cut up the others' windows,
 * at a seek a piece. So a stream that finds that another has had to wait since it last did takes
 * more of its window along with the fetch that it needs. */
#pragma once

#include <stdint.h>

/* The defaults, fitted on real mounts with four city walks at once. */
enum { CROWDED_FETCHES = 16, CROWDED_WAITS = 8 };

struct crowding {
	uint64_t last_wait;	/* its number among all streams' waits, or 0 */
	uint32_t crowded_waits; /* for so many more, it counts as sharing the disk */
};

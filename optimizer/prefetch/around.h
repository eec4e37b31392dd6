/* How far to read around a read that nothing foretold.
 *
 * Each block size keeps the cost that the recent reads would have had with it, and the cheapest
 * is used. Clustered reads thus get large blocks, and random ones get none. */
#pragma once

#include <stdint.h>

enum { AROUND_SIZES = 9, AROUND_REMEMBERED = 512 };

/* All zeros reads around nothing until there is evidence. */
struct around {
	float cost_s[AROUND_SIZES];
	uint32_t blocks[AROUND_SIZES][AROUND_REMEMBERED]; /* tags of those it would have fetched */
};

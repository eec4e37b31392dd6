/* Lists of lists in two arrays. A `first_` array has one entry more than its subject, and bounds
 * each one's part of the other. */
#pragma once

#include <glib.h>
#include <stdint.h>

/* No index. */
#define NONE UINT32_MAX

/* For sorting, without the overflow of a difference. */
#define COMPARE(a, b) (((a) > (b)) - ((a) < (b)))

/* Turns counts, held in first[1..count], into the bounds of each part. */
static inline void counts_to_bounds(uint32_t *first, uint32_t count)
{
	for (uint32_t i = 0; i < count; i++)
		first[i + 1] += first[i];
}

/* A new array of so many times NONE. */
static inline uint32_t *indexes_of_none(uint32_t count)
{
	uint32_t *indexes = g_new(uint32_t, count);

	for (uint32_t i = 0; i < count; i++)
		indexes[i] = NONE;
	return indexes;
}

/* Frees an array's wrapper and returns its items. */
static inline void *array_items(GArray *array)
{
	return g_array_free(array, FALSE);
}

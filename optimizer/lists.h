/* Lists of numbers, packed end to end. */
#pragma once

#include "optimizer/search.h"

/* List i is item[first[i]] to item[first[i + 1] - 1]. */
typedef struct lists {
	uint32_t *first;
	uint32_t *item;
} packed_lists;

/* For each value below `value_count`, the lists that hold it. They come in the order of `order`,
 * or in numerical order if that is NULL. Returns false, with nothing to free, if stopped. */
bool lists_invert(struct lists *inverse, const uint32_t *first, const uint32_t *item,
		  uint32_t list_count, uint32_t value_count, const uint32_t *order,
		  const struct search *search);

static inline uint32_t lists_length(const struct lists *lists, uint32_t list)
{
	return lists->first[list + 1] - lists->first[list];
}

void lists_clear(struct lists *lists);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(packed_lists, lists_clear)

/* Where the copies lie in the store. It does not change once it is indexed. */
#pragma once

#include "optimizer/planning/workload.h"

struct copy {
	uint32_t unit;
	uint32_t segment;
	uint32_t offset_bytes; /* from the segment's first copy */
};

struct copy_run {
	uint32_t first, end;
};

/* A unit may have no copy at all: the dataset always has one more. */
struct store_map {
	uint32_t copy_count, segment_count;
	struct copy *copies; /* by segment and offset, packed without gaps */
	uint32_t opening_count;
	struct copy_run *opening; /* ascending, and none empty: see opening.h */

	/* From store_map_index(): */
	uint32_t *first_in_segment;
	uint32_t *first_copy, *copies_of; /* a unit's copies */
	uint32_t *mirror_of; /* the segment with the same units in the opposite order, or NONE */
};

/* Given each copy's unit and segment, works out the offsets and the indexes, afresh. */
void store_map_index(struct store_map *map, const struct workload *workload);
void store_map_free(struct store_map *map);
DEFINE_OWNED(store_map)

/* A map without segments, already indexed. */
struct store_map *store_map_empty(const struct workload *workload);

uint64_t store_map_segment_bytes(const struct store_map *map, const struct workload *workload,
				 uint32_t segment);
uint64_t store_map_bytes(const struct store_map *map, const struct workload *workload);
uint64_t store_map_opening_bytes(const struct store_map *map, const struct workload *workload);
uint64_t store_map_unique_bytes(const struct store_map *map, const struct workload *workload);

static inline uint32_t store_map_copies(const struct store_map *map, uint32_t unit)
{
	return map->first_copy[unit + 1] - map->first_copy[unit];
}

/* Whether a segment is the later of two mirrors, which is the first to go. */
static inline bool store_map_is_mirror(const struct store_map *map, uint32_t segment)
{
	return map->mirror_of[segment] < segment;
}

/* The same unit's copy in the mirror of a copy's segment, or NONE. */
static inline uint32_t store_map_image(const struct store_map *map, uint32_t copy)
{
	uint32_t segment = map->copies[copy].segment, mirror = map->mirror_of[segment];

	if (mirror == NONE)
		return NONE;
	return map->first_in_segment[mirror + 1] - 1 - (copy - map->first_in_segment[segment]);
}

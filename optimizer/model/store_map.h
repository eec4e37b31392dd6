/* Where the copies lie in the store. It does not change once it is indexed. */
#pragma once

#include "optimizer/model/units.h"

enum { MAX_SEGMENT_BYTES = 1 << 30 };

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
	struct unit_table *units;
	uint32_t copy_count, segment_count;
	struct copy *copies; /* by segment and offset, packed without gaps */
	uint32_t preload_count;
	struct copy_run *preload; /* ascending, and none empty: see layout/hot_set.h */

	/* From store_map_index(): */
	uint32_t *first_in_segment;
	uint32_t *first_copy, *copies_of; /* a unit's copies */

	bool is_mapped; /* `copies` and the last two lie in the units' mapping */
};

/* Given each copy's unit and segment, works out the offsets and the indexes, afresh. */
void store_map_index(struct store_map *map);
void store_map_free(struct store_map *map);
DEFINE_OWNED(store_map)

/* A map without segments, already indexed. It takes a reference to the units. */
struct store_map *store_map_empty(struct unit_table *units);

uint64_t store_map_segment_bytes(const struct store_map *map, uint32_t segment);
uint64_t store_map_bytes(const struct store_map *map);
uint64_t store_map_preload_bytes(const struct store_map *map);
uint64_t store_map_unique_bytes(const struct store_map *map);

static inline uint32_t store_map_copies(const struct store_map *map, uint32_t unit)
{
	return map->first_copy[unit + 1] - map->first_copy[unit];
}

/* A part of one read that lies in one unit or in none, and the copy that is to serve it. */
struct piece {
	uint64_t offset_bytes; /* in the file */
	uint32_t size_bytes;
	uint32_t copy;	 /* NONE: from the dataset */
	uint32_t serial; /* of the fetch that brings it, or 0 */
	bool foreseen;	 /* that fetch was planned before this read */
	/* For whoever carries the fetch out to fill in: */
	bool has_arrived;
	struct replica *replica; /* that it went to, or NULL */
};

/* Where a byte of a file lies in the log. */
struct log_place {
	/* Stands for the segment until its pages are dropped. It is 0 if the byte is in none. */
	uint32_t ticket;
	uint32_t position, segment_bytes;
};

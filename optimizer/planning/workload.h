/* What was learnt from a trace: units, the requirements over them, and what follows each.
 * It does not change once it is indexed, and any thread may then read it. */
#pragma once

#include <stdbool.h>

#include "optimizer/owned.h"
#include "optimizer/planning/trace.h"

#define NONE UINT32_MAX

/* A unit is read and checked whole, so this bounds what a small read can cost. */
enum { MAX_UNIT_BYTES = 64 * 1024 };

struct unit {
	uint64_t offset_bytes; /* page-aligned */
	uint32_t size_bytes;   /* whole pages, except at the end of a file */
	uint32_t file;
};

struct successor {
	uint32_t requirement;
	float share; /* of the visits, those that went on this way */
};

/* A `first_` array has one entry more than its subject, and bounds each one's part of a list. */
struct workload {
	uint32_t file_count, unit_count, requirement_count;
	struct unit *units; /* by file and offset; none overlap */

	float *weight;
	uint32_t *first_read, *reads; /* a requirement's units, in the order of reading */
	uint32_t *first_successor;
	struct successor *successors; /* the likeliest first */

	/* From workload_index(): */
	uint32_t *first_unit; /* of each file */
	uint32_t *first_predecessor;
	struct successor *predecessors; /* as if time ran backwards */
	uint32_t *first_user, *users;	/* a unit's requirements, the latest first */
};

/* Learns from the first `visit_count` visits, over the given units (struct unit, sorted), which
 * it takes. Reads outside the units are ignored. */
struct workload *workload_learn(const struct trace *trace, uint32_t visit_count,
				uint32_t file_count, GArray *units);

void workload_index(struct workload *workload);
void workload_free(struct workload *workload);
DEFINE_OWNED(workload)

/* The first unit of a file that ends after the offset; first_unit[file + 1] if there is none. */
uint32_t workload_seek(const struct workload *workload, uint32_t file, uint64_t offset_bytes);

struct unit_run {
	uint32_t first, end;
};

/* The units that an extent reaches into; none if its file is not in the workload. */
struct unit_run workload_units_of(const struct workload *workload, const struct extent *extent);

static inline uint64_t unit_end(const struct unit *unit)
{
	return unit->offset_bytes + unit->size_bytes;
}

/* Whether a file of that size could have been cut into this unit. */
static inline bool unit_lies_in(const struct unit *unit, uint64_t file_bytes)
{
	return unit->size_bytes % PAGE_BYTES ? unit_end(unit) == file_bytes
					     : unit_end(unit) <= file_bytes;
}

static inline bool workload_units_adjoin(const struct workload *workload, uint32_t unit,
					 uint32_t next)
{
	return workload->units[unit].file == workload->units[next].file &&
	       unit_end(&workload->units[unit]) == workload->units[next].offset_bytes;
}

static inline bool workload_has_units(const struct workload *workload, uint32_t file)
{
	return workload->first_unit[file] < workload->first_unit[file + 1];
}

static inline bool workload_unit_is_read(const struct workload *workload, uint32_t unit)
{
	return workload->first_user[unit] < workload->first_user[unit + 1];
}

/* NONE if nothing has followed it. */
static inline uint32_t workload_likeliest_successor(const struct workload *workload,
						    uint32_t requirement)
{
	const uint32_t *first = &workload->first_successor[requirement];

	return first[0] < first[1] ? workload->successors[first[0]].requirement : NONE;
}

/* Turns counts, held in first[1..count], into the bounds of each part. */
static inline void counts_to_bounds(uint32_t *first, uint32_t count)
{
	for (uint32_t i = 0; i < count; i++)
		first[i + 1] += first[i];
}

/* Frees an array's wrapper and returns its items. */
static inline void *array_items(GArray *array)
{
	return g_array_free(array, FALSE);
}

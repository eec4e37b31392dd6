/* The pieces that files are cut into. Every other table knows a unit by its index in this one,
 * which does not change once it is shared. Any thread may then read it. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

#include "optimizer/model/trace.h"
#include "optimizer/owned.h"

/* A unit is read and checked whole, so its size bounds what a small read can cost. Units are larger
 * than usual only where there would be too many: see layout/cut.c. */
enum { USUAL_UNIT_BYTES = 64 * 1024, MAX_UNIT_BYTES = 1024 * 1024 };

struct unit {
	uint64_t offset_bytes; /* page-aligned */
	uint32_t size_bytes;   /* whole pages, except at the end of a file */
	uint32_t file;
};

struct unit_table {
	_Atomic uint32_t reference_count;
	uint32_t file_count, count;
	struct unit *at;	 /* by file and offset; none overlap */
	uint32_t *first_of_file; /* and then `count` */

	/* If set, both arrays lie in it, as do those of a map or a workload that `is_mapped`. */
	void *mapping;
	void (*free_mapping)(void *mapping);
};

/* Takes the array, which may be NULL if `count` is 0. */
struct unit_table *unit_table_new(struct unit *units, uint32_t count, uint32_t file_count);

/* Works out `first_of_file` afresh. */
void unit_table_index(struct unit_table *units);
struct unit_table *unit_table_share(struct unit_table *units);

/* Drops one reference. */
void unit_table_free(struct unit_table *units);
DEFINE_OWNED(unit_table)

/* By file and offset, for sorting. */
int unit_compare(const void *left, const void *right);

/* The first unit of a file that ends after the offset; the next file's first if there is none. */
uint32_t units_seek(const struct unit_table *units, uint32_t file, uint64_t offset_bytes);

/* A new array of each unit's size. */
uint32_t *units_sizes(const struct unit_table *units);

/* A new array of where each begins, with `seek_bytes` between files and no more within one. */
uint64_t *units_end_to_end(const struct unit_table *units, uint64_t seek_bytes);

struct unit_run {
	uint32_t first, end;
};

/* The units that an extent reaches into; none if its file is not in the table. */
struct unit_run units_of_extent(const struct unit_table *units, const struct extent *extent);

static inline struct unit_run units_of_file(const struct unit_table *units, uint32_t file)
{
	return (struct unit_run){ units->first_of_file[file], units->first_of_file[file + 1] };
}

static inline bool units_have_file(const struct unit_table *units, uint32_t file)
{
	return units->first_of_file[file] < units->first_of_file[file + 1];
}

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

static inline bool units_adjoin(const struct unit_table *units, uint32_t unit, uint32_t next)
{
	return units->at[unit].file == units->at[next].file &&
	       unit_end(&units->at[unit]) == units->at[next].offset_bytes;
}

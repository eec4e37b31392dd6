/* A manifest's tables: the arrays of it and of its predictor that grow with the units. A large
 * manifest keeps them as they are in memory, in files that are mapped: see parts.h. */
#pragma once

#include "fs/base/mapping.h"
#include "fs/store/generation/manifest.h"

enum { TABLE_COUNT = 16 };

struct table_counts {
	uint32_t files, units, requirements, reads, successors, copies;
};

struct table_bytes {
	const void *items;
	uint64_t size_bytes;
};

/* In the order of docs/format.md. */
struct tables {
	struct table_bytes at[TABLE_COUNT];
};

struct table_counts tables_count(const struct manifest *manifest, const struct workload *predictor);
struct tables tables_of(const struct manifest *manifest, const struct workload *predictor,
			struct table_counts counts);

/* Whether they are enough to be worth files of their own. */
bool tables_are_large(const struct manifest *manifest, const struct workload *predictor);

/* Frees the tables that the two had, and gives them those in the mapping, which it takes. Neither
 * may be mapped already, or shared with another thread. */
void tables_replace(struct manifest *manifest, struct workload *predictor,
		    const struct tables *mapped, struct mapping *mapping);

/* manifest_check.c: whether a manifest's tables hold only what huddlefs would have written, so that
 * nothing in them can lead out of bounds. Each table has the length that `counts` gives it. */

/* The tables from which the indexes are made. */
bool manifest_tables_are_sound(const struct manifest *manifest, const struct workload *predictor,
			       struct table_counts counts);

/* Given that, whether the indexes are those. */
bool manifest_indexes_are_sound(const struct manifest *manifest, const struct workload *predictor,
				struct table_counts counts);

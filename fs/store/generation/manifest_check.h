/* Whether a manifest's tables hold only what huddlefs would have written, so that nothing in them
 * can lead out of bounds. Each table has the length that `counts` gives it. */
#pragma once

#include "fs/store/generation/tables.h"

/* The tables from which the indexes are made. */
bool manifest_tables_are_sound(const struct manifest *manifest, const struct workload *predictor,
			       struct table_counts counts);

/* Given that, whether the indexes are those. */
bool manifest_indexes_are_sound(const struct manifest *manifest, const struct workload *predictor,
				struct table_counts counts);

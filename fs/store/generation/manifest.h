/* What one generation holds, and where. It does not change once it is served.
 *
 * The catalog keeps it in one blob with a predictor, in the format of docs/format.md; a large one's
 * tables are in files beside it. Nothing in the store depends on that predictor, and any other over
 * the same units can take its place. */
#pragma once

#include "fs/base/failure.h"
#include "fs/store/files/list.h"
#include "optimizer/model/figures.h"
#include "optimizer/model/store_map.h"
#include "optimizer/model/workload.h"

struct parts;

struct segment_record {
	uint64_t id;
	uint64_t demand;
	uint32_t replica_count; /* as written; which disks have them is found at each mount */
};

struct manifest {
	uint64_t number;
	uint64_t last_visit; /* the latest in the catalog that it learnt from */
	float redundancy;    /* the bound that it was made under */
	char method[32];
	struct figures figures;
	struct step_counts steps;
	bool has_chances;	 /* these and the steps are lacking before format 4 */
	struct file_list *files; /* those with units, and the folders above them */
	struct unit_table *units;
	struct store_map *map;
	uint64_t *checksums; /* by unit; of those with a copy */
	struct segment_record *segments;
};

/* Generation 0, which has nothing. */
struct manifest *manifest_empty(void);
void manifest_free(struct manifest *manifest);
DEFINE_OWNED(manifest)

/* The number of the segment with that id, or NONE. */
uint32_t manifest_find_segment(const struct manifest *manifest, uint64_t id);

/* The oldest that holds it with its tables, which is the one that it is encoded in. */
uint32_t manifest_format(const struct manifest *manifest);

GBytes *manifest_encode(const struct manifest *manifest, const struct workload *predictor);

/* With the checksums that parts_write() gave, in place of its tables. */
GBytes *manifest_encode_with_parts(const struct manifest *manifest,
				   const struct workload *predictor, const GArray *checksums);

/* Checks every value, so that nothing decoded can lead out of bounds. Fails with -EPROTO for a
 * newer format, and with -EUCLEAN for damage. Takes over the reference to `encoded`. The parts that
 * it names are noted in `parts`; if that is NULL, they count as missing. */
int manifest_decode(GBytes *encoded, struct parts *parts, struct manifest **result,
		    struct workload **predictor, struct failure *why);

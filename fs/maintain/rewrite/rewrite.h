/* Writes a generation, and switches to it.
 *
 * The order of syncs:
 *  1. Each new segment is written under a name that no manifest has, and synced with its folder.
 *  2. The new parts of a large index are synced. Then one transaction replaces the manifest in the
 *     catalog, and is synced. That is the switch on disk.
 *  3. Readers go over to the new generation; those under way finish with the old one.
 *  4. Segments that the new manifest lacks are deleted, and kept bytes that it has are dropped.
 * A crash before 2 leaves the old generation, and one after it the new; the next mount does 4.
 *
 * Two things can leave a manifest whose segments are missing, which costs only speed. If both
 * generations do not fit, step 1 deletes old segments as it goes. And if the catalog cannot be
 * written, 3 and 4 happen all the same: the caller is told, and tries 2 again later.
 */
#pragma once

#include "fs/catalog/catalog.h"
#include "fs/dataset/dataset.h"
#include "fs/maintain/rewrite/changes.h"
#include "fs/maintain/rewrite/job.h"
#include "fs/maintain/rewrite/room.h"
#include "fs/serve/keeper.h"
#include "optimizer/select/proposal.h"

/* All borrowed. Only one rewrite runs at a time. */
struct rewrite {
	const struct dataset *dataset;
	struct catalog *catalog;
	struct current *current;
	struct changes *changes;
	struct job *job;
	const struct settings *settings;
	struct keeper *keeper;
	const struct room *room, *whole_room; /* for the generation, and with what is pinned */
	const struct prefetch_setup *setup;
	const double *disk_speeds;
};

/* Takes the workload and the map out of the proposal, whose files are the survey's. On failure the
 * old generation stays, unless step 2 alone has failed. Fails with -E2BIG, before it writes, if the
 * kept segments with their replicas would break a bound. */
int rewrite_store(const struct rewrite *rewrite, struct proposal *proposal,
		  const struct file_table *survey, uint64_t last_visit, struct failure *why);

/* Steps 3 and 4 alone. Takes the manifest, and the predictor, which may be NULL. */
void rewrite_switch(struct current *current, struct changes *changes, struct manifest *manifest,
		    struct workload *predictor, const struct prefetch_setup *setup,
		    const double *disk_speeds);

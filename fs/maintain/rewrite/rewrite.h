/* Writes a generation, and switches to it.
 *
 * The order of syncs:
 *  1. Each new segment is written under a name that no manifest has, and synced with its folder.
 *  2. The new parts of a large index are synced. Then one transaction replaces the manifest in the
 *     catalog, and is synced. That is the switch on disk.
 *  3. Readers go over to the new generation; those under way finish with the old one.
 *  4. Segments that the new manifest lacks are deleted, and kept bytes that it has are dropped.
 * A crash before 2 leaves the old generation, and one after it the new; the next mount does 4. In
 * step 1 the draft may be saved after each batch of copies, once those are synced: draft.h.
 *
 * Two things can leave a manifest whose segments are missing, which costs only speed. If both
 * generations do not fit, step 1 deletes old segments as it goes. And if the catalog cannot be
 * written, 3 and 4 happen all the same: the caller is told, and tries 2 again later.
 */
#pragma once

#include "fs/catalog/catalog.h"
#include "fs/maintain/rewrite/draft.h"
#include "fs/maintain/rewrite/job.h"
#include "fs/maintain/rewrite/room.h"
#include "fs/options/options.h"
#include "fs/serve/io/dataset_io.h"

/* All borrowed. Only one rewrite runs at a time. */
struct rewrite {
	struct dataset_io *io;
	struct catalog *catalog;
	struct layout_slots *layouts;
	const struct file_list *survey; /* it has at least the draft's files */
	const GPtrArray *entries;	/* from store_hold_files(), for the survey */
	const char *state;		/* where the draft is saved as it goes; NULL for nowhere */
	struct job *job;
	const struct settings *settings;
	const struct room *room, *whole_room; /* for the generation, and with what is pinned */
	const struct prefetch_setup *setup;
	const double *disk_speeds;
};

/* Gives a new draft its holdings. Fails with -E2BIG if the reused segments with their replicas
 * would break a bound. */
int rewrite_place(const struct rewrite *rewrite, struct draft *draft, struct failure *why);

/* Writes the rest of a draft, and takes its manifest and predictor for the switch. On failure the
 * old generation stays, unless step 2 alone has failed. A saved draft outlasts only -ECANCELED. */
int rewrite_store(const struct rewrite *rewrite, struct draft *draft, struct failure *why);

/* Step 3 and the first part of 4. */
void rewrite_switch(const struct rewrite *rewrite, struct draft *draft);

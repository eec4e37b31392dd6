/* A *draft* is a generation that is being written. Work that nobody asked for saves it in
 * STATE/draft as it goes, so that another daemon can go on where this one was ended.
 *
 * A saved draft says what a manifest says: that the written copies are right under their files'
 * stamps. That stays true whatever happens to the files later. Losing it costs only the work. */
#pragma once

#include <jansson.h>

#include "fs/store/generation/generation.h"
#include "optimizer/select/proposal.h"

struct draft {
	struct manifest *manifest; /* it lacks the checksums of the copies that are not written */
	struct workload *predictor;
	uint32_t reused_count;	/* its first segments, which are the current generation's too */
	uint32_t written_count; /* its first copies, which are on disk */
	GArray *holdings;	/* struct holding, of the new segments, numbered from 0 */
	bool is_resumed;	/* it has been loaded */
	json_t *notes;		/* the caller's, and saved with it */
};

/* Takes the workload and the map out of the proposal, and renumbers the files of its units. The
 * holdings are left to the caller. */
struct draft *draft_new(struct proposal *proposal, const struct file_list *survey,
			const struct manifest *old);
void draft_free(struct draft *draft);
DEFINE_OWNED(draft)

/* draft_file.c. These need the maintenance lock. Between them, they keep the files of the saved
 * draft's segments from being taken for orphans. */

/* The written copies must have been synced. Returns the size of what it saved. */
ssize_t draft_save(const struct draft *draft, const char *state, struct disks *disks);

/* Whether it follows the `current` manifest, and has lost no segment. */
bool draft_can_go_on(const struct draft *draft, const struct manifest *current,
		     const struct disks *disks);

/* NULL if there is none, or it is damaged or cannot go on. */
struct draft *draft_load(const char *state, const struct manifest *current, struct disks *disks);

/* Its segments are orphans from then on. */
void draft_discard(const char *state, struct disks *disks);

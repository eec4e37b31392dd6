/* The history and the dataset, put to the optimizer as inputs. It needs the maintenance lock. */
#pragma once

#include "fs/maintain/engine.h"
#include "fs/maintain/optimizer/optimizer.h"
#include "fs/maintain/rewrite/job.h"
#include "fs/maintain/rewrite/room.h"
#include "fs/serve/io/current_layout.h"
#include "fs/store/files/list.h"

enum thoroughness {
	SNAPSHOT_READ_FILES, /* no others are surveyed */
	SNAPSHOT_HASTY,	     /* the search is short, since the mount may be too */
	SNAPSHOT_THOROUGH,
};

struct snapshot {
	struct history *history; /* its extents renumbered to the survey's files */
	uint64_t last_visit;
	struct file_list *survey;
	GPtrArray *entries;	      /* the store's, for the survey's files */
	struct room room, whole_room; /* for the generation, and with what the log reserves */
	enum thoroughness thoroughness;
	unsigned cut_count;
	struct inputs inputs;
	struct old_layout old_layout; /* owns its three arrays */
	bool has_old_layout;
	bool may_copy; /* false with `norewrite`, or if only unproven files have been read */

	uint64_t *file_bytes;
	struct file_node *file_nodes;
	uint64_t loss_count; /* the validity's, as far as `unit_is_dead` has it */
	GArray *populated;
	struct engine *engine;
	struct job *job;
};

/* `cut_count` is how many searches in a row have been cut short by the daemon's end. Each has this
 * one try less, so that it comes to fit in a daemon's life. */
int snapshot_begin(struct engine *engine, struct job *job, enum thoroughness thoroughness,
		   unsigned cut_count, struct snapshot **result, struct failure *why);
void snapshot_free(struct snapshot *snapshot);
DEFINE_OWNED(snapshot)

/* Fills in the task's inputs and times, and has the optimizer answer it. Short of memory, it tries
 * again with the later half of the history, and so on. Fails as optimizer_run() does. */
int snapshot_optimize(struct snapshot *snapshot, struct task task, struct answer *answer,
		      struct failure *why);

/* The room that a snapshot would have, with what is pinned. */
struct room snapshot_measure_room(struct engine *engine);
/* Tells later snapshots that the store was written for this one's room. */
void snapshot_note_room(const struct snapshot *snapshot);

/* For snapshot.c: the current layout, held against the survey. */

/* Checks every file that needs it. One that is being written stays unchecked, in the next
 * generation too. */
int snapshot_check_old_layout(struct snapshot *snapshot, const struct current_layout *layout,
			      struct failure *why);
/* Fills in snapshot->old_layout and the arrays behind it. */
void snapshot_describe_old_layout(struct snapshot *snapshot, const struct current_layout *layout);

/* The history and the dataset, put to the optimizer as a brief. It needs the turn. */
#pragma once

#include "fs/engine/state.h"

struct study {
	struct history *history; /* its extents renumbered to the survey's files */
	uint64_t last_visit;
	struct file_table *survey;
	struct room room;
	struct brief brief;
	struct standing standing;
	bool has_standing;

	uint64_t *file_bytes;
	uint32_t *file_in_workload;
	bool *segment_lost, *unit_is_dead;
	uint64_t loss_count; /* validity_loss_count(), as far as `unit_is_dead` has it */
	GArray *pushed;
	struct engine *engine;
	struct job *job;

	/* All that the optimizer's thread sees of the outside: */
	void (*think)(const struct study *study, void *thought);
	void *thought;
	_Atomic bool is_called_off;
	int64_t hurry_at_ns;
	struct stop hurry, cancel;
};

int study_begin(struct engine *engine, struct job *job, struct study **result, struct failure *why);
void study_free(struct study *study);
DEFINE_OWNED(study)

/* Runs `think` on a copy of the `size` bytes at `thought`, and copies them back. It may use only
 * the study and that copy, since an unmount does not wait for it. Fails with -ECANCELED, and what
 * was copied back is then good only for freeing. */
int study_think(struct study *study, void (*think)(const struct study *study, void *thought),
		void *thought, size_t size, struct failure *why);

/* Tells later studies that the store was written for this one's room. */
void study_note_room(const struct study *study);

static inline const struct standing *study_standing(const struct study *study)
{
	return study->has_standing ? &study->standing : NULL;
}

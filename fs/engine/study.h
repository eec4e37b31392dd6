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
	bool *segment_lost;
	struct job *job;
	int64_t hurry_at_ns;
	struct stop hurry;
};

int study_begin(struct engine *engine, struct job *job, struct study **result, struct failure *why);
void study_free(struct study *study);
DEFINE_OWNED(study)

/* Tells later studies that the store was written for this one's room. */
void study_note_room(const struct study *study, struct engine *engine);

static inline const struct standing *study_standing(const struct study *study)
{
	return study->has_standing ? &study->standing : NULL;
}

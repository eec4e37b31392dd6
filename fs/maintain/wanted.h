/* What is to be warmed. */
#pragma once

#include "fs/maintain/state.h"

struct wanted_file {
	char *path;
	mode_t type;
	enum pin pin;	   /* that it gets, if the warming pins */
	GArray *ranges;	   /* struct byte_range, ascending and apart; NULL for all of the file */
	uint64_t bytes;	   /* that it needs room for */
	char *destination; /* of a symbolic link */
};

/* Both are arrays of struct wanted_file, and no path is there twice. */
struct wanted {
	GPtrArray *files;
	/* What has no bytes of its own, and matters only to pinning: folders, symbolic links, empty
	 * files, and the further names of hard links. */
	GPtrArray *names;
};

void wanted_free(struct wanted *wanted);
DEFINE_OWNED(wanted)

/* Takes whole files, with all that is below folders and all that links lead to in the dataset. It
 * fails as engine_warm() does, and notes what it leaves out. */
int wanted_by_paths(struct engine *engine, const GPtrArray *paths, struct warmed *warmed,
		    struct wanted **result, struct failure *why);
/* Takes the latest visits that fit `room_bytes`, and counts the rest. */
struct wanted *wanted_by_history(const struct history *history, uint64_t room_bytes,
				 uint64_t *left_bytes);

/* Notes a path that cannot be taken. Any thread may call. */
void warmed_note_failure(struct warmed *warmed, const char *path, int error);

/* Calls `visit` for each index below `count`, several at once where the dataset takes that, until
 * one returns false. */
void visit_side_by_side(struct engine *engine, uint32_t count,
			bool (*visit)(void *context, uint32_t index), void *context);

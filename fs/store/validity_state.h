/* What the validity's files share. All of it needs the lock. */
#pragma once

#include "fs/store/validity.h"
#include "optimizer/mutex.h"

enum { WEAKLY_SERVED_KEPT = 4 };

struct file_validity {
	struct file_record record;
	const char *other_path;
	struct check_history checks;
	uint32_t ticket;
	uint32_t invalid_count; /* of its units */
	bool is_suspect, is_missing, is_amended, is_unsaved;
};

struct validity {
	const struct manifest *manifest;
	bool is_immutable;

	struct mutex lock;
	struct file_validity *files;
	uint8_t *states;	    /* by unit */
	GArray *suspects, *unsaved; /* of uint32_t */
	uint64_t loss_count;
	GStringChunk *paths;
	GHashTable *by_new_path; /* a file's number + 1, where that is not the manifest's path */
	GHashTable *by_inode;	 /* the same, made when first needed; it can be out of date */
	uint32_t weakly_served[WEAKLY_SERVED_KEPT], weakly_served_count;
};

/* Keeps the file's path and its place. */
void take_record(struct validity *validity, uint32_t file, struct file_record record);

void note_amended(struct validity *validity, uint32_t file);
void doubt_file(struct validity *validity, uint32_t file);
void suspect_file(struct validity *validity, uint32_t file);

/* A file that had the path loses it. */
void set_path(struct validity *validity, uint32_t file, const char *path);

/* Call it when a record has a new inode number. */
void index_inode(struct validity *validity, uint32_t file);
uint32_t find_akin(struct validity *validity, const struct stamp *stamp);

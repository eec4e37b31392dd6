/* Which of a generation's copies may serve.
 *
 * A stamp that has moved means "unknown", not "different". Each file has a *record*, with the path
 * and the stamp that it was last known by, and each of its units has a state (amendment.h). A
 * *suspect* is a file that a check should look at.
 *
 * Invariants:
 *  1. A copy serves only if its unit is valid, the file has the record's stamp at that moment, and
 *     that stamp proves something: the file is not FS_UNPROVEN.
 *  2. A record takes a new stamp only with all its units unchecked. The exception is a chmod, link
 *     or rename through the mount, if the user has said that size and mtime are enough.
 *  3. A unit becomes valid only by a reading of the dataset that gave its checksum, with the
 *     record's stamp before and after, and no write under way.
 *  4. A verdict counts only if the record has not been doubted or replaced since the check began.
 *  5. Losing an amendment leaves an older statement that is still true of its own stamp.
 *
 * Any thread may call, and none waits for I/O. */
#pragma once

#include "fs/store/amendment.h"

/* The manifest must outlive it. With `is_immutable`, a file of an image is trusted by its times. */
struct validity *validity_new(const struct manifest *manifest, bool is_immutable);
void validity_free(struct validity *validity);
DEFINE_OWNED(validity)

/* The number of the file that has this path now, or NONE. */
uint32_t validity_find(struct validity *validity, const char *path);

/* The same by inode, size and mtime, for a file that may have been renamed or linked behind our
 * back. If `path` is not NULL, it is kept for validity_other_path(). */
uint32_t validity_find_akin(struct validity *validity, const struct stamp *stamp, const char *path);

/* Paths last as long as the validity. */
struct file_record validity_record(struct validity *validity, uint32_t file);
const char *validity_other_path(struct validity *validity, uint32_t file);

/* Whether the store may serve a range of a file, whose size it then gives. Otherwise the file may
 * become a suspect. `status` is NULL if the user vouches for the file. */
bool validity_admits(struct validity *validity, uint32_t file, const struct file_status *status,
		     uint64_t offset_bytes, uint64_t size_bytes, uint64_t *file_bytes);

/* Whether the file has copies that a check may yet bring back into service. */
bool validity_awaits_check(struct validity *validity, uint32_t file,
			   const struct file_status *status);

bool validity_has_invalid_units(struct validity *validity, uint32_t file);
/* Whether the file has the record's stamp. */
bool validity_is_current(struct validity *validity, uint32_t file,
			 const struct file_status *status);

/* Changes. */

void validity_suspect(struct validity *validity, uint32_t file);

/* Makes all its units unchecked, whatever its stamp will be. `is_ours`: it is written through the
 * mount. */
void validity_doubt(struct validity *validity, uint32_t file, bool is_ours);

/* Makes all its units dead. Returns the bytes of the copies that were not. */
uint64_t validity_retire(struct validity *validity, uint32_t file);
/* The exception of invariant 2. */
void validity_touch(struct validity *validity, const struct file_status *before,
		    const struct file_status *after);

struct renaming {
	const char *from, *to;
	bool is_exchange;
	bool has_folder; /* false if neither path can be one */
};

/* With `doubts`, it is not known whether the records are from before the rename. */
void validity_rename(struct validity *validity, const struct renaming *renaming, bool doubts);

/* Checks. */

/* Of uint32_t, in the order of their inodes. They are suspects no more. */
GArray *validity_take_suspects(struct validity *validity);

struct check_history {
	int64_t last_took_ns;
	int64_t written_by_us_ns; /* monotonic_ns(), or 0 if it never was */
};

struct check_history validity_check_history(struct validity *validity, uint32_t file);

/* Gives the record this stamp, and returns a ticket for the verdicts. */
uint32_t validity_begin_check(struct validity *validity, uint32_t file,
			      const struct file_status *status);
void validity_end_check(struct validity *validity, uint32_t file, int64_t took_ns);

/* Puts up to `most` units from *next on into `units`, and moves *next past them. They are the
 * file's unchecked ones, and its valid ones within `also`. Returns how many. */
uint32_t validity_next_units(struct validity *validity, uint32_t file, struct unit_run also,
			     uint32_t *next, uint32_t *units, uint32_t most);

/* Returns the state that the unit had, or UNIT_UNCHECKED if the ticket has lapsed. */
enum unit_state validity_judge(struct validity *validity, uint32_t unit, uint32_t ticket,
			       bool is_same);

void validity_note_missing(struct validity *validity, uint32_t file);

/* One of the units that were lately served on the word of size and mtime alone, or NONE. */
uint32_t validity_take_weakly_served(struct validity *validity);

/* The whole. */

/* A new array with each unit's enum unit_state. A missing file's are dead. */
uint8_t *validity_states(struct validity *validity);

/* Grows whenever a unit dies or a file goes missing. */
uint64_t validity_loss_count(struct validity *validity);

/* Those of the files that have changed since they were last taken. */
GArray *validity_take_amendments(struct validity *validity);

/* Has these taken again, or with NULL all that there have been. */
void validity_mark_unsaved(struct validity *validity, const GArray *amendments);

/* A file whose amendment is damaged is doubted. Returns how many were. */
uint32_t validity_amend(struct validity *validity, const GArray *amendments);

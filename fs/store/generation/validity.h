/* Which of the current layout's copies may serve.
 *
 * A stamp that has moved means "unknown", not "different". Each of a file's units has a state
 * (amendment.h) under the stamp that the file has in the file table. A *suspect* is a file that a
 * check should look at.
 *
 * Invariants:
 *  1. A copy serves only if its unit is valid, the file has the table's stamp at that moment, and
 *     that stamp proves something: the file is not FS_UNPROVEN.
 *  2. The table takes a new stamp only with all the file's units unchecked. The exception is a
 * chmod, link or rename through the mount, if the user has said that size and mtime are enough.
 *  3. A unit becomes valid only by a reading of the dataset that gave its checksum, with the
 * table's stamp before and after, and no write under way.
 *  4. A verdict counts only if the file's states have not been reset since the check began.
 *  5. Losing an amendment leaves an older statement that is still true of its own stamp.
 *
 * Any thread may call, and none waits for I/O. */
#pragma once

#include "fs/store/files/table.h"
#include "fs/store/generation/amendment.h"
#include "optimizer/byte_range.h"

enum { WEAKLY_SERVED_KEPT = 4 };

struct check_history {
	int64_t last_took_ns;
	int64_t written_by_us_ns; /* monotonic_ns(), or 0 if it never was */
};

/* What is known of one of the manifest's files, beside its entry in the table. */
struct laid_out_file {
	struct stored_file *entry; /* NULL if the manifest has it as void */
	uint64_t blocks;
	struct check_history checks;
	uint32_t ticket;	/* new whenever its states are reset, and no other file's */
	uint32_t invalid_count; /* of its units */
	bool is_suspect, is_missing, is_amended, is_unsaved;
};

/* It lasts for the whole mount, under the file table's lock. */
struct validity {
	struct file_table *table;
	const struct manifest *manifest;
	struct laid_out_file *files;
	uint8_t *states;	    /* by unit */
	GArray *suspects, *unsaved; /* of uint32_t */
	uint32_t last_ticket;
	_Atomic uint64_t loss_count; /* grows whenever a unit dies or a file goes missing */
	uint32_t weakly_served[WEAKLY_SERVED_KEPT], weakly_served_count;
};

/* For fs/store alone, with the lock held. Those that take an entry do nothing if it is not in the
 * layout. */

/* Lets go of the manifest's files, and then takes those of the next, or of none for NULL. Their
 * units are valid, and they have no entries yet. */
void validity_set_manifest(struct validity *validity, const struct manifest *manifest);
/* Gives all of a file's units one state, and ends any check of it. */
void validity_reset(struct validity *validity, const struct stored_file *file,
		    enum unit_state state);
/* Call it once a file's states have been changed by other means. */
void validity_recount(struct validity *validity, uint32_t number);
void validity_suspect(struct validity *validity, const struct stored_file *file);
/* Has the file's amendment saved. */
void validity_note_changed(struct validity *validity, const struct stored_file *file);
/* Whether all the units in a range are valid. The file must be in the layout. */
bool validity_admits(struct validity *validity, const struct stored_file *file,
		     struct byte_range range, bool is_weak);
bool validity_has_unchecked(const struct validity *validity, const struct stored_file *file);
/* Appends the amendments of the files that have changed since they were last taken. */
void validity_take_amendments(struct validity *validity, GArray *rows);
/* Call it if those could not be saved. */
void validity_put_back_amendments(struct validity *validity);

/* The rest take the lock. Where they are given a manifest, it may be one that has just been
 * replaced; its files then have no paths, and its units are unchecked. */

/* A file's present path as a new string, or NULL if it has none. At the same moment it takes the
 * file's record, and the states of its units into an array by unit; either may be NULL. */
char *validity_describe(struct validity *validity, const struct manifest *manifest, uint32_t number,
			struct file_record *record, uint8_t *states);

static inline char *validity_path(struct validity *validity, const struct manifest *manifest,
				  uint32_t number)
{
	return validity_describe(validity, manifest, number, NULL, NULL);
}

/* A new array of each unit's enum unit_state. Here and above, a missing file's units are dead. */
uint8_t *validity_states(struct validity *validity, const struct manifest *manifest);
/* The suspects' paths, in the order of their inodes. They are suspects no more. */
GPtrArray *validity_take_suspects(struct validity *validity);
/* One of the units that were lately served on the word of size and mtime alone, or NONE. */
uint32_t validity_take_weakly_served(struct validity *validity, const struct manifest *manifest);

/* One check of one file, which store_begin_check() fills in. */
struct check {
	uint32_t number, ticket;
	uint32_t next_unit;
};

/* Puts up to `most` further units into `units`, and returns how many. They are the file's unchecked
 * ones, and its valid ones that reach into `also`. */
uint32_t validity_next_units(struct validity *validity, struct check *check, struct byte_range also,
			     uint32_t *units, uint32_t most);
/* Returns the state that the unit had, or UNIT_UNCHECKED if the check has been overtaken. */
enum unit_state validity_judge(struct validity *validity, const struct check *check, uint32_t unit,
			       bool is_same);
/* Tells how the check of a path has ended: with 0, with -EAGAIN if it is to be tried again, or with
 * -ENOENT if the file is missing. `took_ns` is 0 unless it has read unchecked units. */
void validity_note_check(struct validity *validity, const char *path, int error, int64_t took_ns);

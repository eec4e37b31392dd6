/* The store: copies of the dataset's bytes, and what is known of the files that they came from.
 *
 *     store.c, changes.c, read.c     one way in, for every change and every read
 *     inventory.c                    what there is, and what is pinned
 *     generation/      log/          the layout's copies, and what has been kept as it was read
 *             files/                 one table of files, with one stamp for each
 *            segments/               the disks, and the files on them
 *
 * Bytes from the store reach a reader only if the file has, at that moment, the stamp that they are
 * vouched for under, and the whole unit or page that they lie in has its checksum. validity.h and
 * log.h have the invariants behind that. Paths are the dataset's. Any thread may call, except where
 * it says otherwise. */
#pragma once

#include <pthread.h>

#include "fs/options/options.h"
#include "fs/store/files/table.h"
#include "fs/store/generation/generation.h"
#include "fs/store/generation/manifest.h"
#include "fs/store/generation/validity.h"
#include "fs/store/log/log.h"
#include "fs/store/segments/disks.h"
#include "fs/store/segments/segment.h"
#include "optimizer/byte_range.h"

/* What has changed in the index since it was last saved. Both arrays are of struct index_row. */
struct index_update {
	GArray *log_rows, *amendments;
	uint64_t generation; /* that the amendments belong to */
	bool is_durable;     /* it has to be synced */
};

/* Where the index is kept. Its calls may be slow. */
struct index_sink {
	/* Hands over each row of the log. */
	void (*load)(void *context, index_row_taker *take, void *taker);
	/* Saves all or nothing. The exception is -ESTALE: then it has another generation's
	 * manifest, and has saved the log's rows alone. */
	int (*save)(void *context, const struct index_update *update, struct failure *why);
	void *context;
};

enum { REMEMBERED_WRITES = 4096 };

struct store {
	struct disks disks;
	struct file_table files;
	struct validity validity;
	struct log *log;
	struct fetch_buffer *buffer; /* for the dataset's fetches too */
	struct served_ranges served;
	bool is_immutable; /* the user promises that no file changes */
	bool may_copy;	   /* off with norewrite */

	_Atomic bool lacks_room; /* the layout fills what it may have */
	/* To readers, but for those that were fetched for them just now. */
	_Atomic uint64_t served_bytes;
	/* Of the dataset, compared with checksums, and of those found to differ: */
	_Atomic uint64_t checked_bytes, differing_bytes;
	/* Times that a file was found to have changed under its stamp. */
	_Atomic uint32_t false_stamps;

	/* The rest is the store's own, under the file table's lock. */
	struct index_sink sink;
	pthread_t thread;
	bool is_stopping;
	GHashTable *other_names; /* see store_take_other_names() */
	struct written_path {
		uint32_t hash;
		int64_t at_ns;
	} written[REMEMBERED_WRITES]; /* through the mount */
};

/* store.c */

/* Opens the disks as disks_open() does, and takes up the log. The manifest is the one that will be
 * attached, which has to be the next call. */
int store_open(const struct options *options, const struct manifest *manifest,
	       struct index_sink sink, struct store **result, struct failure *why);
/* Writes and saves what has arrived. Every handle must have been closed, and the attached manifest
 * must still be there. */
void store_free(struct store *store);
/* Saves what has been learnt of the files. */
int store_save(struct store *store, struct failure *why);
/* Has all amendments saved again, for a catalog that has been given the manifest anew. */
void store_resave_amendments(struct store *store);
/* As store_save(), once what has arrived is in the log, and the log's dead space has been freed. */
int store_flush(struct store *store, struct failure *why);

/* Switching layouts. One thread at a time. */

/* Holds an entry for each file of a list, from now on noting whether it is written or renamed. A
 * manifest is made from such a list, and where there is no ctime its stamps may not show that. */
GPtrArray *store_hold_files(struct store *store, const struct file_list *list);
void store_release_files(struct store *store, GPtrArray *entries);
/* Gives BASIS_NONE to the records of held files that have been written or renamed meanwhile. */
void store_doubt_disturbed(struct store *store, struct file_list *list);

struct attachment {
	struct manifest *manifest;
	/* That it was made from, and what was held for that; or NULL. */
	const struct file_list *list;
	const GPtrArray *entries;
	const GArray *amendments; /* that were saved with it, or NULL */
	bool may_renumber;	  /* the dataset has FS_MAY_RENUMBER */
};

/* Makes a manifest's copies the ones that serve. It has to last until the next is attached. */
void store_attach(struct store *store, const struct attachment *attachment);

/* changes.c: what the mount does to files, and what is seen of them. */

/* The store's part of an open file. All zeros is that of a file which it knows nothing of. */
struct store_handle {
	struct store *store;
	struct file_version version; /* its id is 0 if the log has nothing to do with this open */
	bool is_vouched;  /* the table's stamp stands for the file's, by the user's promise */
	bool has_changed; /* the open has found the log's bytes to be out of date */
};

enum store_opening {
	/* The log is to take its bytes. The caller answers for no write being under way. */
	STORE_KEEPS = 1,
	/* A file in the layout may be found under another name, if it has the same inode. */
	STORE_BY_INODE = 2,
	/* If the file is in the layout or pinned, the user's promise stands for the status. */
	STORE_VOUCHED = 4,
};

/* `status` may be NULL with STORE_VOUCHED. */
struct store_handle store_open_file(struct store *store, const char *path,
				    const struct file_status *status, unsigned opening);
/* Another handle of the same version, to be closed as well. */
struct store_handle store_share_file(const struct store_handle *handle);
void store_close_file(struct store_handle *handle);
/* Whether the log's version of the file still stands, and is the one with this status. */
bool store_handle_is_current(const struct store_handle *handle, const struct file_status *status);

/* Whether it has any bytes of a path. With a status, they must also be valid under that, and have
 * been read under its owners and its mode. */
bool store_has_file(struct store *store, const char *path, const struct file_status *status);
/* The attributes of what is in the layout or pinned, or is on the way to that. False if they are
 * not known. */
bool store_attributes(struct store *store, const char *path, struct stat *status);
/* New strings: the paths of all regular files that have copies, kept bytes or a pin. */
GPtrArray *store_paths(struct store *store);

/* Stops trusting all that is stored of a file, whatever its stamp will be. `is_ours`: it is being
 * written through the mount. */
void store_doubt(struct store *store, const char *path, bool is_ours);
/* Tells that a file has this status, or with NULL that it is missing or of another type. If that is
 * news, a check of it is due. With `takes_over` nothing of the old stamp serves from now on, even
 * where the user vouches for the file. */
void store_note_status(struct store *store, const char *path, const struct file_status *status,
		       bool takes_over);
/* Tells of a chmod, a link or the like through the mount, which then costs nothing. Call it only if
 * the user has said that size and mtime are enough. Returns whether the store knows the file, which
 * is all that it does if `after` is NULL. */
bool store_touch(struct store *store, const struct file_status *before,
		 const struct file_status *after);

struct pinning {
	enum pin pin; /* a stronger one that the path has already stays */
	bool lacks_acl;
	const char *text, *destination; /* of a link or a folder, as in struct file_details */
	struct stored_file *holder;	/* of a regular file: the entry that its handle has */
};

/* Pins a file, a folder or a symbolic link that has this status now. The caller answers for no
 * write being under way. */
void store_pin(struct store *store, const char *path, const struct file_status *status,
	       const struct pinning *pinning);

struct renaming {
	const char *from, *to;
	bool is_exchange;
	bool has_folder; /* false if neither path can be one */
};

void store_rename(struct store *store, const struct renaming *renaming);
/* Drops the kept bytes and the pin of a path, and returns the bytes that have gone. If `evicts`,
 * its copies die too; otherwise a check will find that the file is missing. */
uint64_t store_remove(struct store *store, const char *path, bool evicts);

/* The path that the layout has for a file with this inode, size and mtime, as a new string, if that
 * is not `path` and the layout lacks `path`. Otherwise NULL. */
char *store_find_other_name(struct store *store, const char *path, const struct stamp *stamp);
/* If `path` has no bytes: another name of its inode that has some in the log, or with `in_layout`
 * anywhere. A new string, or NULL. The name may have become another file's. */
char *store_find_link(struct store *store, const char *path, const struct stamp *stamp,
		      bool in_layout);
/* New strings: the paths under which opens have found such files since the last call. */
GStrv store_take_other_names(struct store *store);

/* What a check of a file would have to do. */
struct check_need {
	bool is_due; /* it is in the layout, and has another stamp or unchecked units */
	struct check_history history;
};

struct check_need store_check_need(struct store *store, const char *path,
				   const struct file_status *status);
/* Gives the file this stamp. The caller answers for no write being under way. If the manifest is
 * not the attached one or lacks the file, the check is one that has been overtaken. */
struct check store_begin_check(struct store *store, const struct manifest *manifest,
			       const char *path, const struct file_status *status);

/* What may serve a range of an open file at one moment. All zeros has nothing. */
struct store_view {
	struct store *store;
	struct file_version version;
	/* For the fetch buffer: the id of the file's present version, or 0. Unlike the above, it
	 * may have begun after this open. */
	uint64_t fetched_id;
	struct generation *generation; /* NULL if none of the layout's copies may serve */
	uint32_t number;	       /* of the file in that */
	uint64_t file_bytes;	       /* if either may */
	bool is_stale;		       /* the store has bytes of it that may not serve */
	bool is_held_back, is_pinned;  /* as in struct stored_file */

	/* For the caller to set. Without either, only the log serves. */
	bool takes_any_copy;
	struct piece *pieces; /* that the prefetcher has chosen, in order */
	uint32_t piece_count;
};

/* Whether a view could have anything, so that the file's status is worth taking. */
static inline bool store_may_serve(const struct store_handle *handle)
{
	return handle->version.id || (handle->version.file && handle->version.file->number != NONE);
}

/* `status` is the file's at this moment, or NULL if the user vouches for it. */
struct store_view store_admit(const struct store_handle *handle, struct generation *generation,
			      const struct file_status *status, struct byte_range range);

/* inventory.c */

struct reserved_name {
	char *path, *destination; /* the second as in struct file_details */
	enum pin pin;		  /* PIN_NONE for a file that was only warmed */
	mode_t type;
};

/* A new array of all that is pinned or was warmed. It owns its strings. */
GArray *store_reserved_names(struct store *store);
/* Gives a path that has an entry a weaker pin, or none. */
void store_lower_pin(struct store *store, const char *path, enum pin pin);
/* Whether what is read of a file is to be pinned, by its own pin or a folder's. */
bool store_pins_path(struct store *store, const char *path);

/* What store_pin() was told, if that still stands. The first gives a new string, or NULL. */
char *store_pinned_text(struct store *store, const char *path);
bool store_lacks_acl(struct store *store, const char *path);

struct file_usage {
	uint64_t size_bytes;
	uint64_t stored_bytes, pinned_bytes; /* each counted once, however many copies it has */
};

/* False unless it is a regular file with bytes or a pin. The bytes of a hard link count only under
 * the name that has them. `generation` is the one in service. */
bool store_describe(struct store *store, struct generation *generation, const char *path,
		    struct file_usage *usage);

/* read.c */

/* What one reader's read has had of the store. */
struct store_use {
	bool is_cached; /* the mount's page cache gets the bytes, so the store's need not keep them
			 */
	struct log_use log;
	uint64_t bytes; /* added to */
	bool was_lost;	/* set if what a fetch had brought was gone */
};

/* The first part of a range that the view lacks. It is empty, at the range's end, if there is none.
 */
struct byte_range store_gap(const struct store_view *view, struct byte_range range);
/* Reads from the start of a range up to the first gap or damage, and returns the count. Damage is
 * reported. The range has to reach to the end of the view's pieces, if it has any. `use` is NULL if
 * this is no reader's read. */
size_t store_read(const struct store_view *view, struct byte_range range, uint8_t *into,
		  struct store_use *use);

#define for_each_gap(gap, view, range)                                             \
	for (struct byte_range gap = store_gap(view, range); !range_is_empty(gap); \
	     gap = store_gap(view, (struct byte_range){ gap.end_bytes, (range).end_bytes }))

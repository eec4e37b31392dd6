/* The file table: the one place where the store knows a file of the dataset.
 *
 * An entry has the path that the file has now, and one stamp. Both the file's extents in the log
 * and the states of its units in the current layout are statements about that stamp, so whatever
 * moves it reaches both: see fs/store/changes.c. An entry lasts while it has a reference, an
 * extent, a pin or a number in the layout.
 *
 * The table's lock also covers the log's index and the units' states. Every call here needs it. */
#pragma once

#include "fs/store/files/list.h"
#include "optimizer/byte_range.h"
#include "optimizer/mutex.h"

/* What most files have in common with many others, and is therefore held once. */
struct shared_attributes {
	uint64_t basis;	   /* of the stamp */
	uint64_t mounting; /* in which the file had its inode number, or 0 */
	uint32_t mode, uid, gid, link_count;
};

/* Why an entry is pinned, the strongest reason first. The values are stored. The bytes of a pinned
 * file stay, and a pinned folder passes its pin to the files that appear below it. */
enum pin {
	PIN_NONE,
	PIN_ASKED,  /* the user named it, or a folder above it */
	PIN_LINKED, /* a pinned link leads to it, or to a folder above it */
	PIN_PASSED, /* a folder or a link on the way to a pin; it passes nothing on */
};

static inline enum pin pin_stronger(enum pin one, enum pin other)
{
	return one && other ? MIN(one, other) : MAX(one, other);
}

/* What few entries have. Like the extents, it is a statement about the stamp. Any may be NULL. */
struct file_details {
	/* The target of a symbolic link. Or a folder's names, with a slash before and after each.
	 */
	const char *text;
	/* The path that a symbolic link leads to, or that has the bytes of a hard link. */
	const char *destination;
	GArray *holes; /* struct byte_range: whole pages but at the end, ascending and apart */
};

/* A mount may have a million of these, so each field counts. */
struct stored_file {
	struct stored_file *next_in_bucket;
	char *path; /* NULL once the file has been replaced */
	uint64_t inode, size_bytes;
	int64_t mtime_ns, ctime_ns;
	const struct shared_attributes *shared;
	uint64_t version; /* random, never 0, and new whenever the log's bytes of the file are
			     dropped */
	void *extents; /* the log's: NULL, its only struct log_extent, or with `has_tree` a GTree */
	uint32_t rank; /* the log's: its place in the order of first reading, or 0 */
	/* Among the current manifest's files, or NONE; needs no lock to read. */
	_Atomic uint32_t number;
	uint32_t references;
	enum pin pin : 2; /* it belongs to the path, and outlasts a change */
	bool has_tree : 1;
	bool has_details : 1;
	bool lacks_acl : 1;    /* it is known to have none under this stamp */
	bool is_keepable : 1;  /* any change will move the stamp, so the log may take its bytes */
	bool is_saved : 1;     /* the catalog has a row for the version */
	bool is_held_back : 1; /* a check may soon make its copies serve, so the log does not write
				  it */
	bool is_disturbed : 1; /* it has been written or renamed since a rewrite began to hold it */
	char first_path[];     /* what `path` points at until a rename */
};

/* A file as it was at one time. It has lapsed once `id` is no longer the file's version. */
struct file_version {
	struct stored_file *file;
	uint64_t id;
};

/* All zeros is an empty table. */
struct file_table {
	struct mutex lock; /* never held across I/O */
	uint32_t count, bucket_count;
	struct stored_file **buckets; /* by path */
	/* For each bucket, the bits of all paths that it has had. They fit the processor's cache,
	 * which spares most searches for a missing path their trips to memory. */
	uint8_t *filters;
	GHashTable *attributes; /* the set of struct shared_attributes */
	GHashTable *by_inode;	/* made when it is first needed */
	bool indexes_all;	/* by inode, and not only hard links and the files in the layout */
	GHashTable *details;	/* by entry */
	bool has_had_pins;
};

/* Frees the entries that have a path, whatever refers to them. */
void file_table_clear(struct file_table *table);

/* These two return NULL if there is none. */
struct stored_file *file_table_find(const struct file_table *table, const char *path);
/* By inode, size and mtime, which a rename or a link leaves as they were. It looks among the files
 * in the layout, and with `in_log` may find any other. */
struct stored_file *file_table_find_akin(struct file_table *table, const struct stamp *stamp,
					 bool in_log);

/* The same among hard links: the name under which the file has its bytes, if any. */
struct stored_file *file_table_find_link(struct file_table *table, const struct stamp *stamp);
/* The pin of a path, or else the one that a folder above it passes on. */
enum pin file_table_pin_of(const struct file_table *table, const char *path);

/* Returns a reference to the entry of a path. A new one has a stamp that no file has. NULL gives an
 * entry without a path. */
struct stored_file *file_table_hold(struct file_table *table, const char *path);
void file_table_release(struct file_table *table, struct stored_file *file);
/* References to the entry of a path, and with `and_below` to all in that folder. */
GPtrArray *file_table_hold_all(struct file_table *table, const char *path, bool and_below);
/* Frees the array too. */
void file_table_release_all(struct file_table *table, GPtrArray *files);

/* No other entry may have the path. NULL leaves the file without one. */
void file_table_set_path(struct file_table *table, struct stored_file *file, const char *path);
/* Takes over the stamp and the attributes. It tells neither the log nor the layout. */
void file_table_set_record(struct file_table *table, struct stored_file *file,
			   const struct file_record *record);

/* Never NULL. They last only while the lock is held. */
const struct file_details *file_table_details(const struct file_table *table,
					      const struct stored_file *file);
/* Copies the texts and shares the holes. All NULL drops the file's details. */
void file_table_set_details(struct file_table *table, struct stored_file *file,
			    struct file_details details);

static inline bool stored_file_has_bytes(const struct stored_file *file)
{
	return file && (file->extents || file->number != NONE);
}

/* Its path is the entry's own, and lasts only while the lock is held. */
struct file_record stored_file_record(const struct stored_file *file);
/* A new value for `version`. */
uint64_t file_version_new_id(void);

/* The inside of the log, for fs/store alone. All of it needs the file table's lock, unless it says
 * otherwise. */
#pragma once

#include "fs/options/options.h"
#include "fs/store/files/table.h"
#include "fs/store/log/log.h"
#include "fs/store/segments/disks.h"
#include "fs/store/segments/segment.h"
#include "optimizer/byte_range.h"
#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

enum {
	MAX_EXTENT_BYTES = 4 << 20,
	MAX_LOG_SEGMENT_BYTES = 32 << 20,
	POSITION_BITS = 28,
	/* Bounds the index at about 200 MB. Past it the log counts as full. */
	MAX_LOG_EXTENTS = 1 << 20,
	REMEMBERED_EVICTIONS = 4096,
};

struct log_extent {
	struct stored_file *file;    /* NULL once it has been dropped */
	struct log_segment *segment; /* NULL if it is the start of a struct held_extent */
	uint64_t offset_bytes;	     /* page-aligned */
	uint32_t size_bytes;	     /* whole pages, except at the end of the file */
	uint32_t unread_bytes;
	float saved_s;			   /* by its last few readings */
	uint32_t position : POSITION_BITS; /* in its segment */
	enum keep_reason reason : 3;
	bool is_new : 1; /* this mount has fetched it */
};

/* An extent in memory. If it is dropped while it is claimed or being written, whoever does that
 * frees it. */
struct held_extent {
	struct log_extent extent;
	enum { EXTENT_CLAIMED, EXTENT_ARRIVED, EXTENT_WRITING } state;
	GQueue *queue; /* the log's `pending` or `refused` */
	GList link;
	GBytes *bytes;
	int64_t arrived_ns;
};

struct log_segment {
	struct segment *file;
	uint32_t file_bytes;
	uint32_t ticket; /* as in struct log_place */
	/* An extent keeps its index, also once it is dropped, but the array moves as it grows. */
	struct log_extent *extents;
	uint32_t extent_count, extent_capacity;
	/* As they are stored. Each is a part of the one before. */
	uint64_t live_bytes, reserved_bytes, pinned_bytes;
	uint64_t stale_bytes;
	double saved_s;
	double floor;	   /* the log's, when it was last used */
	int64_t used_at_s; /* real time */
	bool is_damaged, is_unsynced, is_unsaved, is_used;
	bool is_cached; /* it has been used since its pages were last dropped */
};

struct folder_list {
	GPtrArray *paths;
	GHashTable *places; /* by path: its index plus one */
};

struct folder_order {
	struct folder_list earlier, present; /* of the jobs before this one, and of this one */
	bool *was_given;		     /* to this job, by index among the earlier */
	bool is_unsaved;
};

struct log {
	struct file_table *files;
	struct disks *disks;
	struct mutex *lock; /* the file table's */

	/* Held, before the lock, by whoever appends to the log, cleans it or saves the index. */
	struct mutex writing;
	/* The segments that are being appended to. Pinned bytes have their own, so that evicting
	 * others need not move them. */
	struct log_segment *heads[MAX_STORE_DISKS][2];
	uint64_t allowed_bytes[MAX_STORE_DISKS]; /* by each disk's free space, at `measured_ns` */
	int64_t measured_ns;
	uint32_t disk; /* whose turn it is */

	pthread_cond_t arrived; /* for readers of claimed extents */
	pthread_cond_t wake;	/* for the store's thread */
	struct log_setup setup;
	struct log_room room;
	struct stored_file **by_rank; /* a ring of MAX_LOG_EXTENTS, with holes */
	uint32_t first_rank, last_rank;
	struct folder_order folders;
	uint32_t evicted_paths[REMEMBERED_EVICTIONS]; /* hashes */
	GQueue pending; /* held extents on their way to a segment, in the order of their claims */
	GQueue refused; /* those that stay in memory until they are read */
	uint64_t memory_bytes, memory_bound_bytes;
	GPtrArray *segments;
	uint32_t last_ticket;
	double floor; /* the worth of what was last evicted; see eviction.c */
	struct log_size size;
	GHashTable *unsaved_files;
	GArray *deleted_ids;
	bool must_save; /* something has been dropped that its stamp might still vouch for */
};

static inline uint64_t log_extent_end(const struct log_extent *extent)
{
	return extent->offset_bytes + extent->size_bytes;
}

static inline bool log_extent_is_reserved(const struct log_extent *extent)
{
	return extent->reason == KEEP_FOR_WARMING || extent->file->pin;
}

/* extents.c */

/* The first that ends after the offset, or NULL. */
struct log_extent *extent_after(const struct stored_file *file, uint64_t offset_bytes);
/* These two add a copy of `model` to its file. If the file has an extent at that offset, the copy
 * takes its place, and the caller frees the old one. */
struct held_extent *extent_hold(struct log *log, const struct log_extent *model);
void extent_place(struct log *log, const struct log_extent *model, struct log_segment *segment,
		  uint32_t position);
/* Takes it from its file, whose entry may go with it. */
void extent_drop(struct log *log, struct log_extent *extent);
/* Drops it, unless it has been dropped or replaced already. */
void held_extent_free(struct log *log, struct held_extent *held);
void held_extent_refuse(struct log *log, struct held_extent *held);
/* Adds one in a segment to the totals, or with a `sign` of -1 takes it off. Bracket changes so. */
void extent_count(struct log *log, const struct log_extent *extent, int sign);

/* The next five need a reference to the file. */
/* Drops all its extents and ends its version. Returns the bytes that were in segments. */
uint64_t log_drop_file(struct log *log, struct stored_file *file);
/* Bytes that lose their pin no longer count as warmed either. */
void log_set_pin(struct log *log, struct stored_file *file, enum pin pin);
/* Does nothing if it has a rank. That goes with the file's last extent. If it never gets one, the
 * caller drops the rank before its reference. */
void log_set_rank(struct log *log, struct stored_file *file, uint32_t rank);
void log_drop_rank(struct log *log, struct stored_file *file);
/* Has its row saved again, if it needs one. */
void log_note_changed(struct log *log, struct stored_file *file);

/* folders.c */

/* Makes it empty. It may be all zeros. */
void folder_order_init(struct folder_order *order);
void folder_order_clear(struct folder_order *order);
/* Its row in the index, or NULL if it needs none. */
GByteArray *folder_order_encode(const struct folder_order *order);
/* False if the row is damaged. */
bool folder_order_decode(struct folder_order *order, struct cursor *cursor);

/* reading.c */

/* As log_gap(), for the file's present version. */
struct byte_range log_first_gap(const struct log *log, const struct stored_file *file,
				struct byte_range range);

/* Reads part of an extent in a segment, from a page's start to a page's end or its own. It gives up
 * the lock meanwhile, so pointers to extents go stale. Damage is reported, and dropped. */
int extent_read(struct log *log, const struct log_extent *extent, struct byte_range range,
		uint8_t *into);

/* writing.c */

struct log *log_new(struct file_table *files, struct disks *disks);
/* The files' entries are left pointing at extents that are gone. */
void log_free(struct log *log);
struct log_segment *log_segment_add(struct log *log, uint64_t id, uint32_t disk,
				    uint32_t file_bytes);
void log_segment_touch(struct log *log, struct log_segment *segment);
/* The first pending extent that has its bytes, or NULL. */
struct held_extent *log_first_arrived(const struct log *log);

/* The rest of this header also needs `writing`, and gives up the lock for a while. */

void log_segment_remove(struct log *log, struct log_segment *segment);
/* Frees the held extent, unless it fails. */
int log_append(struct log *log, uint32_t disk, struct held_extent *held);
/* Appends no more than is pending now, so that it ends while readers go on. */
void log_write_arrived(struct log *log, int64_t deadline_ns);
/* A segment that cannot be synced is given up. */
void log_sync(struct log *log);
/* Frees the memory of what nobody has come for, and the page cache of idle segments. */
void log_release_memory(struct log *log);

/* eviction.c */

/* Returns a disk on which so many bytes fit, or NONE. */
uint32_t log_make_room(struct log *log, uint32_t size_bytes, enum keep_reason reason);
/* Frees one segment that is mostly dead. False if there is none. */
bool log_clean(struct log *log);
/* These two keep the lock. */
uint64_t log_free_bytes(const struct log *log);
void log_note_eviction(struct log *log, const struct stored_file *file);

/* index.c: the log's index as the catalog keeps it: a row for each file, one for each segment, and
 * one for the order of folders. docs/format.md has the bytes. Nothing that is loaded is trusted.
 * Every call needs the file table's lock. */

/* Loading comes before the layout's files are entered, and takes three steps. */
struct log_loader *log_loader_new(struct log *log);
/* Call it with the loader for each row, in any order. The bytes are borrowed. */
void log_loader_take_row(void *context, uint64_t id, const void *bytes, size_t size_bytes);
/* Adds to a set of uint64_t, which owns its keys. */
void log_loader_list_segments(const struct log_loader *loader, GHashTable *ids);
/* Call it once the disks are open. It deletes the log's files that no row names, and frees the
 * loader. */
void log_loader_finish(struct log_loader *loader);

/* Appends the rows that have changed, as struct index_row. Without `with_uses`, a segment is not
 * saved only because it has been read. */
void log_take_rows(struct log *log, bool with_uses, GArray *rows);
/* Call it if they could not be saved. Everything is then saved again next time. */
void log_put_back_rows(struct log *log, const GArray *rows);

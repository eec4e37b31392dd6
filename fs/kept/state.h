/* What the files of this folder share. All of it needs the lock, unless it says otherwise. */
#pragma once

#include "fs/kept/kept.h"
#include "fs/kept/log.h"
#include "optimizer/mutex.h"

enum {
	MAX_EXTENT_BYTES = 4 << 20,
	MAX_LOG_SEGMENT_BYTES = 32 << 20,
	/* Bounds the index at about 130 MB. Past it the log counts as full. */
	MAX_KEPT_EXTENTS = 1 << 20,
	REMEMBERED_PATHS = 4096,
};

struct kept_version {
	uint64_t id;		   /* random */
	struct file_record record; /* with a path of its own, or none once it is dropped */
	GTree *extents;		   /* by offset */
	uint32_t references;	   /* each opening, extent and pin */
	uint64_t logged_bytes;
	uint64_t rank; /* in the order of first reading; 0 before that */
	GList place_by_rank;
	int64_t asked_ns; /* when kept_successors() last named it */
	bool is_pinned, is_saved;
	_Atomic bool is_held_back; /* needs no lock */
};

enum extent_state { EXTENT_CLAIMED, EXTENT_HELD, EXTENT_WRITING, EXTENT_LOGGED };

struct kept_extent {
	struct kept_version *version;
	uint64_t offset_bytes; /* page-aligned */
	uint32_t size_bytes;   /* whole pages, except at the end of the file */
	uint32_t unread_bytes;
	float saved_s; /* by its last few readings */
	uint8_t state, reason;
	bool is_new;	 /* this mount has fetched it */
	bool is_removed; /* while claimed or being written; whoever does that frees it */
	GList place;	 /* in its segment, or in one of the two queues */
	union {
		struct { /* in the log */
			struct log_segment *segment;
			uint32_t position;
		};
		struct { /* before that */
			GBytes *bytes;
			int64_t arrived_ns;
			bool is_refused;
		};
	};
};

struct log_segment {
	uint64_t id;
	uint32_t disk;
	int fd; /* -1 until it is needed; it stays while there are users */
	uint32_t user_count;
	uint32_t file_bytes;
	GQueue extents;			   /* in the order of the file */
	uint64_t live_bytes, pinned_bytes; /* as they are stored */
	uint64_t stale_bytes;
	double saved_s;
	double floor;	   /* the kept's, when it was last used */
	int64_t used_at_s; /* real time */
	uint64_t advised;  /* a bit for each 64th of the largest size */
	int64_t advised_at_ns;
	bool is_removed, is_damaged, is_unsynced, is_unsaved, is_used;
	bool is_cached; /* it has been used since its pages were last dropped */
};

struct kept {
	struct store *store;
	struct kept_sink sink;
	pthread_t writer;

	/* Held, before the lock, by whoever appends to the log, cleans it or saves its index. */
	struct mutex writing;
	/* Being appended to. Pinned bytes have their own, so that evicting others need not move
	 * them. */
	struct log_segment *heads[MAX_STORE_DISKS][2];
	uint64_t allowed_bytes[MAX_STORE_DISKS]; /* by each disk's free space, at the next time */
	int64_t measured_ns;
	uint32_t disk; /* whose turn it is */

	struct mutex lock; /* never held across I/O */
	pthread_cond_t arrived, wake;
	bool stopping, has_logged_damage;
	struct kept_setup setup;
	struct kept_room room;

	GHashTable *by_path, *by_inode;
	GQueue by_rank;
	uint64_t last_rank;
	uint32_t evicted_paths[REMEMBERED_PATHS]; /* hashes */
	struct written_path {
		uint32_t hash;
		int64_t at_ns;
	} written_paths[REMEMBERED_PATHS];

	GQueue pending; /* extents on their way to the log, in the order of their claims */
	GQueue refused; /* extents that stay in memory until they are read */
	uint64_t memory_bytes;

	GPtrArray *segments;
	uint32_t open_count;
	double floor; /* the worth of what was last evicted; see eviction.c */
	struct kept_size size;

	GHashTable *unsaved_versions;
	GArray *deleted_ids;
	bool must_save; /* something has been dropped that its stamp might still vouch for */
};

static inline uint64_t kept_extent_end(const struct kept_extent *extent)
{
	return extent->offset_bytes + extent->size_bytes;
}

/* extents.c */

/* The first that ends after the offset, or NULL. */
struct kept_extent *extent_after(const struct kept_version *version, uint64_t offset_bytes);
/* A copy of `model`, in its version's tree and nowhere else yet. */
struct kept_extent *extent_add(struct kept *kept, const struct kept_extent *model);
void extent_remove(struct kept *kept, struct kept_extent *extent);
/* Takes it out of the memory's queues and accounts, or out of its segment's. */
void extent_detach(struct kept *kept, struct kept_extent *extent);
/* Puts a detached one at the end of a segment. It may be merged with the one before, and freed. */
void extent_place(struct kept *kept, struct kept_extent *extent, struct log_segment *segment,
		  uint32_t position);
/* Adds a logged one to the totals, or with a `sign` of -1 takes it off. Bracket changes so. */
void extent_count(struct kept *kept, const struct kept_extent *extent, int sign);
void extent_refuse(struct kept *kept, struct kept_extent *extent);

/* versions.c */

/* With one reference. */
struct kept_version *version_add(struct kept *kept, uint64_t id, const struct file_record *record);
void version_release(struct kept *kept, struct kept_version *version);
void version_drop(struct kept *kept, struct kept_version *version);
void version_set_pinned(struct kept *kept, struct kept_version *version, bool is_pinned);
void version_set_rank(struct kept *kept, struct kept_version *version, uint64_t rank);
void version_note_eviction(struct kept *kept, const struct kept_version *version);

/* segments.c */

struct log_segment *log_segment_add(struct kept *kept, uint64_t id, uint32_t disk);
void log_segment_grow(struct kept *kept, struct log_segment *segment, uint32_t file_bytes);
void log_segment_touch(struct kept *kept, struct log_segment *segment);
/* The rest give up the lock for a while. This one gives the descriptor or an error, and
 * log_segment_leave() must follow either way. */
int log_segment_enter(struct kept *kept, struct log_segment *segment);
void log_segment_leave(struct kept *kept, struct log_segment *segment);
/* Reads part of a logged extent, from a page's start to a page's end or its own. The extent may be
 * gone afterwards. Damage is reported, and the extent then is. */
int extent_read(struct kept *kept, struct kept_extent *extent, struct byte_range range,
		uint8_t *into);
/* These need `writing` too. The first returns an error without having taken the extent. */
int log_append(struct kept *kept, uint32_t disk, struct kept_extent *extent);
void log_segment_remove(struct kept *kept, struct log_segment *segment);
void log_drop_idle_pages(struct kept *kept);
void log_close_idle_segments(struct kept *kept);

/* eviction.c: these need `writing`, and give up the lock for a while. */

/* Returns a disk on which the extent fits, or NONE. */
uint32_t log_make_room(struct kept *kept, uint32_t size_bytes, enum kept_reason reason);
uint64_t log_free_bytes(const struct kept *kept);
/* Frees one segment that is mostly dead. False if there is none. */
bool log_clean(struct kept *kept);

/* index.c */

void index_load(struct kept *kept, const GArray *rows);
/* Needs `writing`, and gives up the lock for a while. Without `with_uses`, a segment is not saved
 * only because it has been read. */
int index_save(struct kept *kept, bool with_uses);

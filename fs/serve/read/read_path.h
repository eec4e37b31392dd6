/* The read path, as the FUSE glue sees it: it serves opens and reads, records them, has what comes
 * next fetched, and is told of whatever else the mount does to files. Paths are the dataset's. Any
 * thread may call.
 *
 * The store serves a read only if fstat() on the descriptor, at that moment, gives the stamp that
 * its bytes are vouched for under. In every other case the dataset serves. The kernel's page cache
 * is the caller's to keep fresh. */
#pragma once

#include "fs/history/recorder.h"
#include "fs/serve/io/fetcher.h"
#include "fs/serve/read/waiting.h"

struct read_path;
struct file_reader;

/* Borrows its arguments. */
struct read_path *read_path_new(const struct options *options, const char *mountpoint,
				struct dataset_io *io, struct layout_slots *layouts,
				struct fetcher *fetcher, struct recorder *recorder,
				struct waiting *waiting);
/* Every file must have been closed. */
void read_path_free(struct read_path *read_path);
/* Starts on the preload set and the lookups, so that the disk works while a program starts up. */
void read_path_get_ahead(struct read_path *read_path);
/* For when the readers have gone: withdraws the queued fetches, and takes the others to be lost. */
void read_path_drop_fetches(struct read_path *read_path);

struct listings *read_path_listings(const struct read_path *read_path);

/* Opening and reading. */

/* Whether a file may be served without opening it in the dataset. The first costs no I/O, and tells
 * whether the second is worth asking. That takes a descriptor with O_PATH and its status, which it
 * may bring up to date. */
bool read_path_may_defer(struct read_path *read_path, const char *path);
bool read_path_defers(struct read_path *read_path, const char *path, int path_fd,
		      struct file_status *status);

struct opening {
	const char *path; /* NULL for a file that has no name */
	/* It stays the caller's until the file is closed. With `immutable` it may be -1: the path
	 * is then opened only if a read needs it. */
	int fd;
	const struct file_status *status;
	bool is_deferred; /* `fd` has O_PATH, and is opened for reading only if that is needed */
	bool is_writable;
	bool is_cached;	   /* false if reads pass the page cache by */
	pid_t thread;	   /* 0 if unknown */
	int64_t began_ns;  /* monotonic_ns(), when the request came */
	int64_t lookup_ns; /* what the lookup for it took, or 0 if there was none */
};

/* Begins to serve a regular file. */
struct file_reader *file_reader_open(struct read_path *read_path, const struct opening *opening);
void file_reader_close(struct file_reader *file);
/* If the first is true after the open, the read path may open the file through the mount as well.
 * It stops at the second, which each close(2) must wait for, or an unmount could find the mount
 * busy. */
bool file_reader_needs_flush(const struct file_reader *file);
void file_reader_flush(struct file_reader *file);
/* Its descriptor for reading, which is opened now if that was deferred. */
int file_reader_fd(struct file_reader *file);
/* Its present status, for which a deferred open stays so. */
int file_reader_stat(struct file_reader *file, struct file_status *status);

struct read_request {
	uint64_t offset_bytes;
	size_t size_bytes;
	pid_t thread; /* 0 if unknown */
	/* Called once, before file_reader_read() returns, with the bytes or a negative errno. The
	 * count is short only at the end of the file. Work that the reader need not wait for
	 * follows it. */
	void (*reply)(void *context, const void *data, ssize_t count);
	void *context;
};

void file_reader_read(struct file_reader *file, const struct read_request *request);

/* What else happens in the mount. */

/* As waiting_begin_job(). */
struct counted_job *read_path_begin_job(struct read_path *read_path, pid_t thread);
/* Counts the waiting for a lookup. */
void read_path_looked_up(struct read_path *read_path, pid_t thread, int64_t waited_ns);
/* Tells that a folder is being listed, which is how a backup begins. */
void read_path_listed(struct read_path *read_path, const char *folder);
/* Call it before the first write through a descriptor, and before a truncation. */
void read_path_writing(struct read_path *read_path, const char *path);
/* Tells of a chmod, a link or the like on a descriptor, which with trust=mtime then costs no check.
 * Otherwise a write by someone else, with mtime put back, could hide behind the new ctime. */
void read_path_touched(struct read_path *read_path, int fd, const struct file_status *before);
void read_path_removed(struct read_path *read_path, const char *path);
/* Moves the history and all that is stored of a file or a folder, or swaps two after an exchange.
 */
void read_path_renamed(struct read_path *read_path, const struct renaming *renaming);

/* Grows whenever a file is found to have changed under the same stamp. What was cached before may
 * then be wrong. */
uint32_t read_path_false_stamps(const struct read_path *read_path);
/* With `immutable`: the attributes of what is laid out or pinned, or above that, without a trip to
 * the dataset. False if the catalog does not have them. */
bool read_path_attributes(struct read_path *read_path, const char *path, struct stat *status);
/* For a path that has such attributes: its text, as in struct file_details, as a new string or
 * NULL; and whether it is known to have no ACL. */
char *read_path_pinned_text(struct read_path *read_path, const char *path);
bool read_path_lacks_acl(struct read_path *read_path, const char *path);

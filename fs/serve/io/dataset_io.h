/* Every read of the dataset on a reader's behalf, and every fetch from it, goes through here.
 *
 * What the store has already is left out. The rest is timed, and goes into the log if the
 * store is the faster device. A fetch goes into the fetch buffer, by advice. On FUSE that may not
 * work: an open can empty the file's cache, and reads can pass it by. There threads read the range
 * into the log's memory, several pieces at a time. That memory is a cache too, so a file whose
 * stamp proves nothing gets advice alone, and only through a reader's own descriptor.
 *
 * Any thread may call. */
#pragma once

#include <unistd.h>

#include "fs/serve/io/bare_cache.h"
#include "fs/serve/io/current_layout.h"
#include "fs/serve/io/device_queue.h"
#include "fs/serve/io/meter.h"
#include "optimizer/prefetch/budget.h"

enum keeping {
	KEEPING_OFF,
	KEEPING_IF_SLOW, /* the devices are not known yet: the first slow read turns it on */
	KEEPING_ON,
};

enum { HELD_FILES = 1024 };

struct dataset_io {
	const struct dataset *dataset;
	struct store *store;
	int64_t metadata_ttl_ns;    /* INT64_MAX with `immutable` */
	struct device_queue *reads; /* of the pieces of fetches */
	struct bare_cache *bare_cache;
	struct meter meter;
	struct budget budget;
	_Atomic uint64_t traffic_bytes; /* fetched in any way, or read with no fetch */
	_Atomic uint64_t missed_bytes;	/* that readers have had from the dataset */
	_Atomic uint64_t lost_bytes;	/* that they found gone, after those had been fetched */
	/* For the memory budget, which takes the first and sets the second: */
	_Atomic pid_t last_reader; /* a thread; -1 if that is unknown, and 0 if none has read */
	_Atomic bool drops_pages;  /* that were brought into the dataset's cache, once served */
	_Atomic enum keeping keeping;
	_Atomic bool store_is_faster;
	_Atomic double latency_s, access_s, bytes_per_s; /* the dataset's */
	_Atomic unsigned opened_traits; /* of any file without a ctime that has been opened */
	_Atomic uint32_t vouched_epoch; /* the dataset's, when the stamps were last compared */

	/* A file's version would end with its last close, and with it what the fetch buffer holds.
	 * These are by a hash of the version. */
	struct mutex lock;
	struct store_handle held_files[HELD_FILES];
};

/* Borrows its arguments. */
struct dataset_io *dataset_io_new(const struct dataset *dataset, struct store *store,
				  int64_t metadata_ttl_ns);
/* Ends the work in the background. */
void dataset_io_free(struct dataset_io *io);
void dataset_io_configure(struct dataset_io *io, const struct prefetch_setup *setup,
			  enum keeping keeping, bool store_is_faster);

static inline struct device dataset_io_device(const struct dataset_io *io)
{
	return (struct device){ io->latency_s, io->access_s, io->bytes_per_s };
}

/* Whether the user has promised that no file changes. That does not reach to a dataset that is
 * mounted anew. */
static inline bool dataset_io_is_vouched(const struct dataset_io *io)
{
	return io->store->is_immutable && io->vouched_epoch == dataset_epoch(io->dataset);
}

/* Whether requests for different files go side by side. */
static inline bool dataset_io_overlaps_files(const struct dataset_io *io)
{
	struct device device = dataset_io_device(io);

	return !device_is_serial(&device) || dataset_traits(io->dataset) & FS_STREAMS;
}

/* Whether files may be looked at before a program asks for them. A share's client would answer the
 * program from what it learnt then, and only NFS can be made to ask again without an open. */
static inline bool dataset_io_looks_ahead(const struct dataset_io *io)
{
	return io->metadata_ttl_ns ||
	       (dataset_traits(io->dataset) & (FS_REMOTE | FS_CLOSE_TO_OPEN)) != FS_REMOTE;
}

/* Fetches what a view lacks of a range. With `waits` it returns once that has arrived, with the
 * bytes that the log has taken or the first error. */
ssize_t dataset_io_fetch(struct source_file *source, const struct store_view *view,
			 struct byte_range range, enum keep_reason reason, bool waits);

/* For a caller that is about to fetch a range itself, and gets the file to do that with. What the
 * dataset has mostly cached may be another program's, and is left where it is. */
struct fetched_file dataset_io_begin_fetch(struct source_file *source,
					   const struct store_view *view, struct byte_range range);

/* Whether the budget, and the log's free room, allow bytes to be kept that nobody has asked for. */
bool dataset_io_may_fill(struct dataset_io *io);
/* Fetches such a range now, and pays for it. False if it failed. */
bool dataset_io_fill(struct source_file *source, const struct current_layout *layout,
		     struct byte_range range);

/* A reader's read. */
struct file_read {
	struct source_file *source;
	int fd; /* or -1, for the source's */
	struct store_view view;
	enum keep_reason reason;
	bool is_fetched;  /* a fetch for it has been started */
	bool has_arrived; /* from the dataset, ahead of the reader */
	struct store_use use;
	/* Added to, for what it reads from the dataset itself: */
	uint64_t direct_bytes;
	int64_t direct_ns;
};

/* Reads a range from the store, and what that lacks from the dataset. Returns the count, which is
 * short only at the end of the file. */
ssize_t dataset_io_read(struct file_read *read, struct byte_range range, uint8_t *into);
/* Frees the memory that a read's bytes came from, once the mount's page cache has them.
 * `was_cached` is whether the dataset's had them without huddlefs. */
void dataset_io_release(const struct file_read *read, struct byte_range range, bool was_cached);

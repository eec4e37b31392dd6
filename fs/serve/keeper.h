/* Every read of the dataset on a reader's behalf, and every fetch from it, goes through here.
 *
 * What the store has already is left out. The rest is timed, and goes into the kept bytes if the
 * store is the faster device. A fetch is advice to the kernel where that works. On FUSE it may not:
 * an open can empty the file's cache, and reads can pass it by. There threads read the range into
 * the daemon's own memory, several pieces at a time. That memory is a cache too, so a file whose
 * stamp proves nothing gets advice alone, and only through a reader's own descriptor.
 *
 * Any thread may call. */
#pragma once

#include "fs/base/pool.h"
#include "fs/serve/backoff.h"
#include "fs/serve/current.h"
#include "fs/serve/local.h"
#include "fs/serve/meter.h"
#include "fs/serve/origin.h"

enum keeping {
	KEEPING_OFF,
	KEEPING_IF_SLOW, /* the devices are not known yet: the first slow read turns it on */
	KEEPING_ON,
};

struct keeper {
	const struct dataset *dataset;
	struct kept *kept;
	bool has_metadata_ttl; /* an open may rely on what the dataset said a while ago */
	struct pool *reads, *lookups;
	struct meter meter;
	struct backoff backoff;
	_Atomic enum keeping keeping;
	_Atomic bool store_is_faster;
	_Atomic double latency_s, access_s, bytes_per_s; /* the dataset's */
	_Atomic uint64_t memory_bytes;
};

/* Borrows its arguments. */
struct keeper *keeper_new(const struct dataset *dataset, struct kept *kept, bool has_metadata_ttl);
/* Ends the work in the background. */
void keeper_stop(struct keeper *keeper);
void keeper_free(struct keeper *keeper);
void keeper_configure(struct keeper *keeper, const struct prefetch_setup *setup,
		      enum keeping keeping, bool store_is_faster);

static inline struct device keeper_device(const struct keeper *keeper)
{
	return (struct device){ keeper->latency_s, keeper->access_s, keeper->bytes_per_s };
}

/* Whether requests for different files go side by side. */
static inline bool keeper_overlaps_files(const struct keeper *keeper)
{
	struct device device = keeper_device(keeper);

	return !device_is_serial(&device) || dataset_traits(keeper->dataset) & FS_STREAMS;
}

/* Whether files may be looked at before a program asks for them. A share's client would answer the
 * program from what it learnt then, and only NFS can be made to ask again without an open. */
static inline bool keeper_looks_ahead(const struct keeper *keeper)
{
	return keeper->has_metadata_ttl ||
	       (dataset_traits(keeper->dataset) & (FS_REMOTE | FS_CLOSE_TO_OPEN)) != FS_REMOTE;
}

/* Looks up a file that is likely to be opened soon. */
void keeper_look_ahead(struct keeper *keeper, const char *path);

enum origin_flags {
	ORIGIN_CATALOGUED = 1, /* the status is the catalog's, and the user vouches for it */
	ORIGIN_WARMED = 2,     /* its bytes are to be kept, whatever the devices are */
	ORIGIN_UNKEPT = 4,     /* no kept bytes serve it, and none are taken from it */
};

/* `fd` is open on the file for reading, or -1. */
struct origin *keeper_origin(struct keeper *keeper, const char *path,
			     const struct file_status *status, int fd, unsigned flags,
			     bool *has_changed);
/* The same by path. NULL unless a regular file has it. */
struct origin *keeper_find_origin(struct keeper *keeper, const char *path, unsigned flags);

/* What need not be fetched for that file. It is a hint, and not for serving. */
struct local keeper_local(const struct keeper *keeper, struct service *service,
			  struct origin *origin);

static inline bool origin_takes_advice(const struct origin *origin)
{
	return !(origin->status.filesystem.traits & FS_MAY_IGNORE_ADVICE);
}

/* Starts to fetch what is not local of a range. */
void keeper_request(struct keeper *keeper, const struct local *local, struct origin *origin,
		    struct byte_range range, enum kept_reason reason);
/* The same, and returns the bytes once they have arrived, or the first error. */
ssize_t keeper_fetch(struct keeper *keeper, const struct local *local, struct origin *origin,
		     struct byte_range range, enum kept_reason reason);

/* A reader's read. */
struct keeper_read {
	struct origin *origin;
	int fd; /* or -1, for the origin's */
	struct local local;
	enum kept_reason reason;
	bool is_fetched;  /* a fetch for it has been started */
	bool has_arrived; /* from the dataset, ahead of the reader */
	bool was_lost;	  /* set if the page cache no longer had it then */
	struct kept_use use;
	/* Added to: */
	uint64_t local_bytes;  /* with the use's new bytes */
	uint64_t direct_bytes; /* that it read from the dataset itself */
	int64_t direct_ns;
};

/* Returns the count, which is short only at the end of the file. */
ssize_t keeper_read(struct keeper *keeper, struct keeper_read *read, struct byte_range range,
		    uint8_t *into);

/* What goes into the prefetcher with a read, and what comes out: a route for that read, and a plan
 * of the I/O to start. */
#pragma once

#include "optimizer/model/store_map.h"
#include "optimizer/model/units.h"

enum {
	MAX_ROUTED_BYTES = 1024 * 1024,
	MAX_PIECES = MAX_ROUTED_BYTES / PAGE_BYTES + 2,
	MAX_PLANNED_FETCHES = 256,
	MAX_POPULATED_RANGES = 512,
	MAX_PLANNED_LOOKUPS = 64,
	/* A serial number modulo this is unique among live fetches. Withdrawn ones use up most, so
	 * this many last for about 1 GB of `cache`. */
	LIVE_FETCHES = 65536,
};

/* A range of a segment, or of a file of the dataset. */
struct fetch {
	uint32_t serial; /* never 0 */
	uint32_t size_bytes;
	uint64_t offset_bytes;
	uint32_t container; /* the segment or the file; NONE for the file being read */
	bool in_store;
	bool continues; /* it starts where the fetch with the serial before it ends */
};

struct fetches {
	uint32_t count;
	struct fetch items[MAX_PLANNED_FETCHES];
};

struct file_range {
	uint64_t offset_bytes;
	uint32_t size_bytes;
	uint32_t file;
};

struct file_ranges {
	uint32_t count;
	struct file_range items[MAX_POPULATED_RANGES];
};

struct plan {
	struct fetches urgent;	    /* start them now, in order: the reader needs them */
	struct fetches speculative; /* queue them, and claim each when its device has room */
	struct fetches expired;	    /* never used, and best dropped from the cache */
	struct file_ranges ranges;  /* to populate the mount's own cache with */
	bool walks_metadata;	    /* start the walk of metadata.h */
	uint32_t lookup_count;	    /* files that are likely to be opened soon */
	uint32_t lookups[MAX_PLANNED_LOOKUPS];
};

struct access {
	uint32_t file;	   /* in the workload; NONE if it is not there, or has changed */
	uint64_t file_key; /* tells files apart, whether in the workload or not */
	uint64_t file_bytes;
	uint64_t offset_bytes;
	uint32_t size_bytes; /* 1 to MAX_ROUTED_BYTES, all within the file */
	bool may_populate;   /* the caller can populate this file's cache */
	bool is_kept;	     /* the caller has its bytes, so nothing need be fetched around it */
};

/* The pieces make up the access, in order. */
struct route {
	uint32_t piece_count;
	struct piece pieces[MAX_PIECES];
};

/* What goes into the prefetcher with a read, and what comes out: a route for that read, and a plan
 * of the I/O to start. */
#pragma once

#include "optimizer/model/store_map.h"

enum {
	MAX_ROUTED_BYTES = 1024 * 1024,
	MAX_PIECES = MAX_ROUTED_BYTES / PAGE_BYTES + 2,
	MAX_PLANNED_FETCHES = 256,
	MAX_POPULATED_RANGES = 512,
	MAX_PLANNED_LOOKUPS = 64,
	SPARE_DISTANCES = 3,
	SUCCESSOR_COUNT = 64,
	MAX_NEIGHBOUR_BYTES = 256 * 1024,
	NEIGHBOUR_REACH = 3, /* to each side */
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
	bool continues;	  /* it starts where the fetch with the serial before it ends */
	bool in_log;	  /* and in the store: the container is a ticket, as in struct log_place */
	uint8_t distance; /* of a spare one from its miss; the nearest go first */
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
	/* Of the file that has been opened, or at the mount of none: */
	bool looks_up_successors; /* the files that the log took in after it */
	bool fills_neighbours;	  /* the small files next to it by name */
	/* For time that the dataset has to spare. They go into the log, and not the cache, so they
	 * are not in flight, and their serials only tell equal ones apart. */
	uint32_t spare_count;
	struct fetch spare[SPARE_DISTANCES];
	uint32_t lookup_count; /* files that are likely to be opened soon */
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
	bool is_scan;	     /* its stream reads everything once, so that nothing is to be learnt */
	bool may_fill;	     /* what is fetched of the file is worth keeping, and will be kept */
	struct log_place in_log; /* of its first byte */
	int64_t idle_ns;	 /* since the stream's last reply */
	/* If the dataset does not read ahead by itself: the length of the sequential run that ends
	 * with this read, and a word that the caller keeps with the open file, from 0. */
	uint64_t run_bytes;
	_Atomic uint64_t *ahead_to_bytes;
};

/* The pieces make up the access, in order. A scan has none. */
struct route {
	bool is_read_ahead; /* an earlier plan has fetched it for its sequential run */
	uint32_t piece_count;
	struct piece pieces[MAX_PIECES];
};

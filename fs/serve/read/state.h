/* What the files of this folder share. */
#pragma once

#include "fs/serve/io/populator.h"
#include "fs/serve/read/read_path.h"

/* What the read path keeps for one of the recorder's streams, under that stream's lock. */
struct reader {
	uint32_t stream_id;
	struct prefetch_stream *prefetch; /* NULL until it is needed */
	_Atomic int64_t replied_ns;	  /* needs no lock */
};

struct read_path {
	const struct options *options;
	const struct dataset *dataset;
	struct store *store;
	struct dataset_io *io;
	struct layout_slots *layouts;
	struct fetcher *fetcher;
	struct recorder *recorder;
	struct waiting *waiting;
	struct populator *populator;
	struct reader readers[MAX_STREAMS]; /* by stream_slot() */
	uint32_t watch_phase; /* random, so that in time all of a preload set is recorded */
};

enum populate_state { POPULATE_REFUSED, POPULATE_WELCOME, POPULATE_ADMITTED };

struct file_reader {
	struct read_path *read_path;
	struct recorded_file recorded;
	struct source_file *source;	   /* as it was at the open */
	bool is_cached;			   /* by the kernel, in the mount */
	int fd;				   /* the caller's, or -1 for the source's */
	int64_t listed_ns;		   /* of the listing that stood for its open, or 0 */
	_Atomic uint64_t end_bytes;	   /* of the last read, or UINT64_MAX */
	_Atomic uint64_t ahead_to_bytes;   /* for struct access */
	_Atomic int64_t unranked_ns;	   /* of its waiting */
	_Atomic uint64_t preload_progress; /* for prefetcher_populate_preload() */
	struct mutex lock;		   /* over changes to the next */
	_Atomic enum populate_state populate_state;
};

/* What of the store may serve a range, by the file's status at this moment. */
struct store_view file_reader_admit(struct file_reader *file, const struct current_layout *layout,
				    struct byte_range range);
/* Whether it may be populated. Call it for a reader's reads, never for the populator's own. */
bool file_reader_admit_populating(struct file_reader *file);

/* One read on its way through the read path. */
struct reading {
	struct read_path *read_path;
	struct file_reader *file;
	const struct read_request *request;
	struct current_layout *layout;
	struct access access;
	struct file_read read;
	uint8_t *buffer;
	int64_t began_ns;
	struct reader *reader; /* NULL if it is the populator's, or oversized */
	double bare_s;	       /* what it would wait on the bare dataset, by the model */
	bool was_fetched;      /* some of it, from the dataset and for an earlier read */
	bool was_cached;       /* some of it, in the dataset and without huddlefs */
	int64_t gap_bytes;     /* as for device_read_s() */
};

/* Counts a request, which would have waited `bare_ns` on the dataset itself. Of the charge, the
 * caller gives the waiting and the bytes. `file` may be NULL. */
void read_path_charge(struct read_path *read_path, pid_t thread, struct file_reader *file,
		      struct charge charge, int64_t bare_ns);
/* Works out what a read would wait on the bare dataset. Call it before any I/O for that read.
 * `run_bytes` is of the sequential run that it ends. */
void reading_estimate(struct reading *reading, uint64_t run_bytes);
/* Counts a read that is about to be answered with so many bytes. Returns those that the dataset
 * served, now or for a fetch. */
uint64_t reading_account(const struct reading *reading, uint64_t size_bytes);

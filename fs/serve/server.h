/* The read path. Any thread may call.
 *
 * Bytes from the store reach a reader only if
 *  1. the file has, at this moment, a stamp under which their unit is valid, or under which they
 *     were kept, and
 *  2. the whole unit or page that they are in has its checksum.
 * In every other case the dataset serves. */
#pragma once

#include "fs/history/recorder.h"
#include "fs/serve/fetcher.h"
#include "fs/serve/neighbours.h"
#include "fs/serve/populator.h"
#include "fs/serve/read_request.h"
#include "fs/serve/reclaim.h"
#include "fs/serve/waiting.h"

struct served_file;

/* What the read path keeps for one of the recorder's streams, under that stream's lock. */
struct reader {
	uint32_t stream_id;
	struct prefetch_stream prefetch;
	_Atomic int64_t replied_ns; /* needs no lock */
};

struct server {
	const struct dataset *dataset;
	struct current *current;
	struct recorder *recorder;
	struct reader *readers; /* by stream_slot() */
	struct keeper *keeper;
	struct fetcher *fetcher;
	struct fill *fill;
	struct neighbours *neighbours;
	struct populator *populator;
	struct reclaimer *reclaimer;
	uint32_t watch_phase; /* random, so that in time all of a preload set is recorded */
	bool immutable;
	bool has_metadata_ttl;
	_Atomic unsigned opened_traits; /* of any file without a ctime that has been opened */
	_Atomic uint32_t vouched_epoch; /* the dataset's, when the stamps were last compared */
	_Atomic bool lacks_room;	/* the generation fills what it may have */
	_Atomic uint64_t store_bytes, populated_bytes;
	struct waiting waiting;
};

/* Call it once `dataset`, `current`, `immutable` and `has_metadata_ttl` are set. It borrows the
 * other pointers. The keeper and the fetcher are then to be configured. */
void server_start(struct server *server, struct history_sink sink, struct kept *kept,
		  const char *mountpoint, const struct tuning *tuning);

/* Saves what was recorded. No read may be under way. */
void server_stop(struct server *server);

/* Whether the user has promised that no file changes. That does not reach to a dataset that is
 * mounted anew. */
static inline bool server_trusts_dataset(const struct server *server)
{
	return server->immutable && server->vouched_epoch == dataset_epoch(server->dataset);
}

/* Starts on the preload set and the lookups, so that the disk works while a program starts up. */
void server_get_ahead(struct server *server);

void server_read(struct server *server, struct served_file *file,
		 const struct read_request *request);

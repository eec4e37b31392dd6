/* The read path. Any thread may call.
 *
 * Bytes from the store reach a reader only if
 *  1. the file has, at this moment, a stamp under which their unit is valid, and
 *  2. the whole unit that they are in has its checksum.
 * In every other case the dataset serves. */
#pragma once

#include "fs/engine/engine.h"
#include "fs/record/recorder.h"
#include "fs/serve/fetcher.h"
#include "fs/serve/pusher.h"

struct server {
	const struct dataset *dataset;
	struct current *current;
	struct recorder *recorder;
	struct fetcher *fetcher;
	struct pusher *pusher;
	uint32_t watch_phase; /* random, so that in time all of an opening is recorded */
	bool immutable;
	_Atomic uint32_t vouched_epoch; /* the dataset's, when the stamps were last compared */
	_Atomic uint64_t store_bytes, dataset_bytes, pushed_bytes;
};

/* Whether the user vouches for 1. That does not reach to a dataset that is mounted anew. */
static inline bool server_trusts_dataset(const struct server *server)
{
	return server->immutable && server->vouched_epoch == dataset_epoch(server->dataset);
}

/* Starts on the opening and the lookups, so that the disk works while a program starts up. */
void server_get_ahead(struct server *server);

/* As engine_read(). */
void server_read(struct server *server, struct served_file *file,
		 const struct read_request *request);

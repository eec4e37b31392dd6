/* The read path. Any thread may call.
 *
 * Bytes from the store reach a reader only if
 *  1. the file has, at this moment, the stamp that it had while it was copied, and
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
	bool immutable;	      /* the user vouches for 1 */
	_Atomic uint64_t store_bytes, dataset_bytes, pushed_bytes;
};

/* Starts on the opening and the lookups, so that the disk works while a program starts up. */
void server_get_ahead(struct server *server);

/* As engine_read(). */
void server_read(struct server *server, struct served_file *file,
		 const struct read_request *request);

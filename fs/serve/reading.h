/* One read on its way through the read path. */
#pragma once

#include "fs/serve/served_file.h"

struct reading {
	struct server *server;
	struct served_file *file;
	const struct read_request *request;
	struct current_slot *slot;
	struct access access;
	struct scratch *scratch;
	uint8_t *buffer;
	int64_t began_ns;
	struct reader *reader; /* NULL if it is the populator's, or oversized */
	bool is_scan;
	int64_t gap_bytes;	   /* as for bare_read_s() */
	uint64_t copied_bytes;	   /* of those in the buffer: from the copies that were routed to */
	struct keeper_read others; /* all the rest */
};

/* Counts a read that is about to be answered with so many bytes. Returns those that the dataset
 * served, now or for a fetch. */
uint64_t reading_account(const struct reading *reading, uint64_t size_bytes);

/* A thread that reads from the mount, or from the bare dataset, one request at a time: a reader or
 * the populator. It follows a request through the kernel, and through fs/serve/read/read.c. */
#pragma once

#include "optimizer/simulate/daemon.h"
#include "optimizer/simulate/split.h"

/* What the daemon keeps with an open file. */
struct modelled_file {
	uint32_t opened_in; /* the number of a mount */
	_Atomic uint64_t preload_progress, ahead_to_bytes;
	uint64_t run_bytes, end_bytes; /* of its last reads */
};

/* What clients share. */
struct modelled_mount {
	struct machine *machine;
	bool is_bare;			/* there is none: requests go to the dataset */
	struct modelled_daemon *daemon; /* NULL if it only passes them on */
	uint32_t number;		/* from 1 */
	struct modelled_file *files;
	GArray *to_populate[2]; /* struct file_range, with the machine's files */
	uint64_t charged_work;	/* of the prefetcher's */
	struct split split;
};

enum { POPULATE_FIRST, POPULATE_LAST };

struct client {
	struct prefetch_stream *stream; /* NULL for the populator */
	enum { CLIENT_IDLE, CLIENT_ASKING, CLIENT_GATHERING, CLIENT_REPLYING } phase;
	int64_t due_ns;	       /* NEVER while the daemon holds it back */
	int64_t planned_at_ns; /* when the prefetcher has done with its stream */
	uint32_t file;
	uint64_t offset_bytes, end_bytes; /* of what is left to read */
	struct access access;
	struct route route;
	enum cause cause; /* that it would have, if the request is a miss */
	int64_t routed_at_ns, replied_at_ns;
	struct modelled_queue *entered;
};

/* What reading so much through a mount takes outside the daemon, beyond a cached read. */
int64_t client_kernel_ns(uint64_t size_bytes);

/* Gives an idle client a range of a file to read, from `due_ns` on. */
void client_begin(struct client *client, uint32_t file, uint64_t offset_bytes, uint64_t end_bytes);

/* Takes one step, if the client is not idle. Call it at `due_ns`, and whenever the daemon has run
 * if that is NEVER. It is idle again, from `due_ns` on, once it has the range. */
void client_step(struct client *client, struct modelled_mount *mount, int64_t now_ns);

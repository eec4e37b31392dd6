/* A model of the daemon's threads. It drives the scheduler as fs/serve/io/fetcher.c does, but with
 * a modelled machine and its clock. */
#pragma once

#include "optimizer/prefetch/dispatch.h"
#include "optimizer/simulate/log.h"

/* What is mounted. */
struct mounted_layout {
	const struct workload *predictor;
	const struct store_map *map;
	const uint32_t *file_in_workload; /* by the machine's files, or NONE; NULL if the same */
	const bool *segment_lost;	  /* may be NULL */
};

struct modelled_queue {
	struct scheduler scheduler;
	GArray *workers;
};

struct modelled_daemon {
	struct machine *machine;
	const struct mounted_layout *mounted;
	const struct prefetch_setup *setup;
	bool is_immutable;
	struct prefetcher *prefetcher;
	uint32_t *file_in_machine; /* by the workload's files, or NONE */
	struct modelled_log *log;  /* NULL unless the driver gives it one, which it then owns */
	uint64_t fill_bytes;	   /* the option */
	/* The lookups, and then one for each of the machine's disks. */
	struct modelled_queue *queues, *dataset_queue;
	uint32_t queue_count;
	uint8_t *visits; /* by the machine's files: what has been asked of it in this mount */
	GArray *walk;	 /* struct walk_step */
	uint32_t walked_count;
	int64_t walked_ns;
};

/* Borrows all. */
struct modelled_daemon *modelled_daemon_new(struct machine *machine,
					    const struct mounted_layout *mounted,
					    const struct prefetch_setup *setup, bool is_immutable);
void modelled_daemon_free(struct modelled_daemon *daemon);
DEFINE_OWNED(modelled_daemon)

/* Forgets the last mount, and begins another at time 0. */
void modelled_daemon_mount(struct modelled_daemon *daemon);

/* As dispatch_plan(). `file` is the one being read. */
struct modelled_queue *modelled_daemon_carry_out(struct modelled_daemon *daemon,
						 const struct plan *plan, uint32_t file,
						 int64_t now_ns);

/* Does what is due, and returns when more will be, or NEVER. */
int64_t modelled_daemon_run(struct modelled_daemon *daemon, int64_t now_ns);

/* Reads a route's bytes, and returns when they are there. Returns NEVER, and reads nothing, while a
 * fetch has to go first. */
int64_t modelled_daemon_gather(struct modelled_daemon *daemon, const struct route *route,
			       uint32_t file, int64_t now_ns);

static inline uint32_t mounted_file_number(const struct mounted_layout *mounted, uint32_t file)
{
	return mounted->file_in_workload ? mounted->file_in_workload[file] : file;
}

/* What the daemon attaches to a request in a device queue. */
#pragma once

#include <unistd.h>

#include "fs/serve/io/source_file.h"

/* Tasks that somebody waits for. All zeros is an empty one. */
struct task_batch {
	struct mutex lock;
	pthread_cond_t finished;
	uint32_t left_count;
	ssize_t result; /* the sum of theirs, or the first error */
};

/* Any pointer may be NULL. */
struct io_task {
	ssize_t (*run)(struct io_task *task); /* of an IO_TASK */
	void *context;
	struct source_file *source;
	struct segment *segment;
	char *path; /* for a request that may wait too long to hold its file open */
	struct byte_range range;
	uint64_t fetched_id; /* as in struct store_view */
	enum keep_reason reason;
	bool seeks;
	bool was_cached; /* in the dataset, before it was fetched */
	struct task_batch *batch;
};

/* Copies the path, shares the source and the segment, and joins the batch. */
struct io_task *io_task_new(struct io_task model);
/* Frees a task, which may be NULL, and gives its batch the result. */
void io_task_finish(struct io_task *task, ssize_t result);
ssize_t task_batch_await(struct task_batch *batch);

/* A stream is one reader: a process with all its threads, or a chain of processes of which each
 * starts when the one before has ended. Any thread may call. */
#pragma once

#include <glib.h>
#include <stdatomic.h>
#include <sys/types.h>

#include "fs/history/cutter.h"
#include "fs/history/scan.h"
#include "optimizer/mutex.h"

enum { MAX_STREAMS = 128 };

struct stream {
	struct mutex lock;	   /* never held across I/O */
	_Atomic uint32_t id;	   /* 0 while the slot is free */
	_Atomic int64_t active_ns; /* of the last request or reply */
	_Atomic uint32_t reads_under_way;

	uint32_t stretch; /* of reads that were all seen: the stream, as the history knows it */
	int64_t idle_ns;  /* between its last request and the reply before; 0 if they overlapped */
	struct cutter cutter;
	struct crawl crawl;
	GQueue held; /* struct cut: kept back while the stream may be a backup */

	pid_t process, session; /* under the table's lock */
};

/* Below MAX_STREAMS, and no other live stream's. */
static inline uint32_t stream_slot(const struct stream *stream)
{
	return stream->id % MAX_STREAMS;
}

struct streams;

/* `end` is called, with the stream locked, before its slot goes to another reader. */
struct streams *streams_new(void (*end)(void *context, struct stream *stream), void *context);
void streams_free(struct streams *streams);

/* Tells that a job begins. It continues no chain of processes that have ended before it. */
void streams_expect_reader(struct streams *streams);

/* Returns a thread's stream, locked. Only a thread's first read takes the table's lock. */
struct stream *streams_lock(struct streams *streams, pid_t thread, int64_t now_ns);

/* Calls `visit` on each stream, locked. */
void streams_each(struct streams *streams, void (*visit)(void *context, struct stream *stream),
		  void *context);

#include "fs/history/stream.h"

#include <errno.h>
#include <signal.h>
#include <unistd.h>

#include "fs/base/clock.h"
#include "fs/base/heap.h"
#include "fs/base/process.h"

/* After this long a thread's number may be another's, and a new process starts a new chain. */
#define STREAM_IDLE_NS (5 * NS_PER_S)
enum { KNOWN_THREADS = 2048 };

struct streams {
	struct mutex lock;
	uint32_t next_round;
	int64_t expected_ns; /* since when a new reader is expected, or 0 */
	void (*end)(void *context, struct stream *stream);
	void *context;
	_Atomic uint32_t used_count;
	_Atomic uint64_t known[KNOWN_THREADS]; /* thread << 32 | stream id */
	struct stream slots[MAX_STREAMS];      /* a stream's is its id modulo their number */
};

struct streams *streams_new(void (*end)(void *context, struct stream *stream), void *context)
{
	struct streams *streams = heap_reserve(sizeof(*streams));

	/* Ids go into the catalog, where those of other mounts are. */
	streams->next_round = g_random_int();
	streams->expected_ns = monotonic_ns();
	streams->end = end;
	streams->lock.rank = RANK_STREAMS;
	streams->context = context;
	return streams;
}

void streams_free(struct streams *streams)
{
	heap_release(streams, sizeof(*streams));
}

static bool has_exited(const struct stream *stream)
{
	return stream->process > 0 && kill(stream->process, 0) && errno == ESRCH;
}

/* The process's own stream, or else the latest of its session whose process has just exited. */
static struct stream *stream_to_continue(struct streams *streams, pid_t process, pid_t session,
					 int64_t now_ns)
{
	struct stream *end = streams->slots + streams->used_count, *latest = NULL;

	for (struct stream *stream = streams->slots; stream < end; stream++)
		if (stream->process == process)
			return stream;
	for (struct stream *stream = streams->slots; stream < end; stream++)
		if (stream->session == session && now_ns - stream->active_ns < STREAM_IDLE_NS &&
		    (!latest || stream->active_ns > latest->active_ns) && has_exited(stream))
			latest = stream;
	return latest;
}

void streams_expect_reader(struct streams *streams)
{
	guard(&streams->lock);
	streams->expected_ns = monotonic_ns();
	for (struct stream *stream = streams->slots; stream < streams->slots + streams->used_count;
	     stream++)
		if (has_exited(stream))
			stream->process = stream->session = -1;
}

static struct stream *find_stream(struct streams *streams, pid_t thread, int64_t now_ns)
{
	pid_t process = thread ? lineage_of(thread).process : 0,
	      session = thread ? getsid(thread) : 0;
	guard(&streams->lock);
	struct stream *stream = stream_to_continue(streams, process, session, now_ns);
	bool is_new = !stream;

	if (is_new && streams->used_count < MAX_STREAMS) {
		stream = &streams->slots[streams->used_count];
		stream->lock.rank = RANK_STREAM;
		streams->used_count++;
	} else if (is_new) {
		/* The slot of the stream that has been idle for longest. */
		stream = streams->slots;
		for (size_t i = 1; i < MAX_STREAMS; i++)
			if (streams->slots[i].active_ns < stream->active_ns)
				stream = &streams->slots[i];
	}
	mutex_lock(&stream->lock);
	if (is_new) {
		streams->end(streams->context, stream);
		do
			stream->id = streams->next_round++ * MAX_STREAMS +
				     (uint32_t)(stream - streams->slots);
		while (!stream->id);
		stream->stretch = stream->id;
		/* The pause before a job's first read is the time there was to get ahead of it. */
		stream->active_ns = streams->expected_ns ?: now_ns;
		streams->expected_ns = 0;
		stream->crawl = (struct crawl){ 0 };
	}
	stream->process = process;
	stream->session = session;
	streams->known[(uint32_t)thread % KNOWN_THREADS] = (uint64_t)thread << 32 | stream->id;
	return stream;
}

struct stream *streams_lock(struct streams *streams, pid_t thread, int64_t now_ns)
{
	uint64_t known = streams->known[(uint32_t)thread % KNOWN_THREADS];
	struct stream *stream = &streams->slots[known % MAX_STREAMS];

	if (known && known >> 32 == (uint32_t)thread) {
		mutex_lock(&stream->lock);
		if (stream->id == (uint32_t)known && now_ns - stream->active_ns < STREAM_IDLE_NS)
			return stream;
		mutex_unlock(&stream->lock);
	}
	return find_stream(streams, thread, now_ns);
}

void streams_each(struct streams *streams, void (*visit)(void *context, struct stream *stream),
		  void *context)
{
	for (uint32_t i = 0; i < streams->used_count; i++) {
		guard(&streams->slots[i].lock);

		visit(context, &streams->slots[i]);
	}
}

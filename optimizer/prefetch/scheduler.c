#include "optimizer/prefetch/scheduler.h"

enum {
	MAX_DEPTH = 6,
	/* What a request under way counts for in the backlog. */
	BUSY_BYTES = 1024 * 1024,
	/* The most that is sure to be one request, where each page is a segment of its own. */
	PIECE_BYTES = 126 * PAGE_BYTES,
};

#define STALL_NS INT64_C(500000000)

void scheduler_set_device(struct scheduler *scheduler, const struct device *device)
{
	scheduler->depth = (uint32_t)CLAMP(device->latency_s / device->access_s, 1, MAX_DEPTH);
	scheduler->is_serial = device_is_serial(device);
	scheduler->patience_ns = (int64_t)(device_patience_s(device) * 1e9);
}

static uint32_t slot_of(const struct scheduler *scheduler, uint32_t index)
{
	return (scheduler->head + index) % SCHEDULER_CAPACITY;
}

static void insert(struct scheduler *scheduler, uint32_t index, const struct io_request *request)
{
	struct io_request *ring = scheduler->requests;

	if (index < scheduler->count) {
		scheduler->head--;
		for (uint32_t i = 0; i < index; i++)
			ring[slot_of(scheduler, i)] = ring[slot_of(scheduler, i + 1)];
	}
	ring[slot_of(scheduler, index)] = *request;
	scheduler->count++;
	scheduler->queued_bytes += request->fetch.size_bytes;
	scheduler->urgent_count += request->urgent;
}

void scheduler_add(struct scheduler *scheduler, const struct io_request *requests, uint32_t count,
		   bool soon)
{
	uint32_t index = soon ? scheduler->urgent_count : scheduler->count;

	for (uint32_t i = 0; i < count; i++)
		insert(scheduler, index + i, &requests[i]);
}

/* The index is the first or the last. */
static struct io_request take(struct scheduler *scheduler, uint32_t index)
{
	struct io_request request = scheduler->requests[slot_of(scheduler, index)];

	scheduler->head += !index;
	scheduler->count--;
	scheduler->queued_bytes -= request.fetch.size_bytes;
	scheduler->urgent_count -= request.urgent;
	return request;
}

struct io_request scheduler_drop_last(struct scheduler *scheduler)
{
	return take(scheduler, scheduler->count - 1);
}

/* The next part of the window being read follows at once, or the head would have to come back. */
bool scheduler_may_start(const struct scheduler *scheduler, int64_t now_ns)
{
	const struct fetch *next = &scheduler->requests[slot_of(scheduler, 0)].fetch;
	bool follows = next->continues && next->serial == scheduler->last_serial + 1;

	if (!scheduler->count || scheduler->is_submitting)
		return false;
	return scheduler->urgent_count ||
	       (scheduler->busy - scheduler->written_off < scheduler->depth + follows &&
		(follows || now_ns >= scheduler->seeks_from_ns));
}

void scheduler_reader_enters(struct scheduler *scheduler, uint32_t serial, int64_t now_ns)
{
	if (scheduler->busy++ == scheduler->written_off)
		scheduler->busy_since_ns = now_ns;
	scheduler->last_serial = serial;
}

void scheduler_reader_leaves(struct scheduler *scheduler, int64_t now_ns)
{
	scheduler->busy--;
	scheduler->written_off = MIN(scheduler->written_off, scheduler->busy);
	scheduler->progress_ns = now_ns;
}

struct io_request scheduler_start(struct scheduler *scheduler, int64_t now_ns)
{
	struct io_request request = take(scheduler, 0);

	scheduler->submitted_to_bytes = 0;
	scheduler->is_submitting = true;
	scheduler_reader_enters(scheduler, request.fetch.serial, now_ns);
	return request;
}

void scheduler_advanced(struct scheduler *scheduler, uint64_t end_bytes, int64_t now_ns)
{
	scheduler->submitted_to_bytes = end_bytes;
	scheduler->progress_ns = now_ns;
}

void scheduler_submitted(struct scheduler *scheduler)
{
	scheduler->is_submitting = false;
}

void scheduler_complete(struct scheduler *scheduler, const struct io_request *request,
			int64_t now_ns)
{
	scheduler_reader_leaves(scheduler, now_ns);
	if (request->urgent)
		scheduler->seeks_from_ns = now_ns + scheduler->patience_ns;
}

bool scheduler_holds_back(const struct scheduler *scheduler, uint32_t serial, uint64_t end_bytes)
{
	if (!scheduler->is_serial)
		return false;
	for (uint32_t i = 0; i < scheduler->urgent_count; i++)
		if (scheduler->requests[slot_of(scheduler, i)].fetch.serial == serial)
			return true;
	return scheduler->is_submitting && scheduler->last_serial == serial &&
	       scheduler->submitted_to_bytes < end_bytes;
}

int64_t scheduler_stalled_at_ns(const struct scheduler *scheduler, int64_t since_ns)
{
	return MAX(scheduler->progress_ns, since_ns) + STALL_NS;
}

void scheduler_write_off_if_stalled(struct scheduler *scheduler, int64_t now_ns)
{
	if (scheduler->busy == scheduler->written_off ||
	    now_ns < scheduler_stalled_at_ns(scheduler, scheduler->busy_since_ns))
		return;
	scheduler->written_off = scheduler->busy;
	scheduler->is_submitting = false;
}

uint64_t scheduler_backlog_bytes(const struct scheduler *scheduler)
{
	return scheduler->queued_bytes + (uint64_t)scheduler->busy * BUSY_BYTES;
}

/* The pieces are of one size. */
uint64_t fetch_piece_end(const struct fetch *fetch, uint64_t begin_bytes)
{
	uint64_t left_bytes = fetch->offset_bytes + fetch->size_bytes - begin_bytes;

	return begin_bytes + left_bytes / ((left_bytes + PIECE_BYTES - 1) / PIECE_BYTES);
}

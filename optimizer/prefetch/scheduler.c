#include "optimizer/prefetch/scheduler.h"

enum {
	MAX_DEPTH = 6,
	/* What a request under way counts for in the backlog. */
	BUSY_BYTES = 1024 * 1024,
	/* The most that is sure to be one request, where each page is a segment of its own. */
	PIECE_BYTES = 126 * PAGE_BYTES,
};

#define STALL_NS INT64_C(500000000)

uint32_t device_depth(const struct device *device)
{
	return (uint32_t)CLAMP(device->latency_s / device->access_s, 1, MAX_DEPTH);
}

void scheduler_set_device(struct scheduler *scheduler, const struct device *device)
{
	scheduler->depth = device_depth(device);
	scheduler->is_serial = device_is_serial(device);
	scheduler->patience_ns = (int64_t)(device_patience_s(device) * 1e9);
}

void scheduler_set_width(struct scheduler *scheduler, uint32_t width)
{
	scheduler->depth = width;
	scheduler->is_unordered = true;
}

static uint32_t slot_of(const struct scheduler *scheduler, uint32_t index)
{
	return (scheduler->head + index) % SCHEDULER_CAPACITY;
}

void scheduler_add(struct scheduler *scheduler, const struct io_request *requests, uint32_t count,
		   bool soon)
{
	struct io_request *ring = scheduler->requests;
	uint32_t index = soon ? scheduler->urgent_count : scheduler->count;

	/* Those that stay ahead are few, so it is they that move, towards the front. */
	scheduler->head -= soon ? count : 0;
	for (uint32_t i = 0; soon && i < index; i++)
		ring[slot_of(scheduler, i)] = ring[slot_of(scheduler, i + count)];
	for (uint32_t i = 0; i < count; i++) {
		ring[slot_of(scheduler, index + i)] = requests[i];
		scheduler->queued_bytes += requests[i].fetch.size_bytes;
		scheduler->urgent_count += requests[i].urgent;
	}
	scheduler->count += count;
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

/* Takes the spare request that would start first, or else the one that would start last. */
static struct io_request take_spare(struct scheduler *scheduler, bool is_first)
{
	struct io_request *spare = scheduler->spare, *found = spare,
			  *end = spare + scheduler->spare_count--;

	for (struct io_request *other = spare; other < end; other++)
		if ((other->fetch.distance <= found->fetch.distance) == is_first)
			found = other;
	struct io_request request = *found;

	memmove(found, found + 1, (size_t)(end - found - 1) * sizeof(*found));
	return request;
}

struct io_request scheduler_add_spare(struct scheduler *scheduler, const struct io_request *request)
{
	struct io_request dropped = { 0 };

	for (uint32_t i = scheduler->spare_count; i--;)
		if (scheduler->spare[i].fetch.serial == request->fetch.serial)
			return *request;
	if (scheduler->spare_count == SPARE_CAPACITY)
		dropped = take_spare(scheduler, false);
	scheduler->spare[scheduler->spare_count++] = *request;
	return dropped;
}

/* The next part of the window being read follows at once, or the head would have to come back. */
int64_t scheduler_start_ns(const struct scheduler *scheduler)
{
	const struct fetch *next = &scheduler->requests[slot_of(scheduler, 0)].fetch;
	bool follows = next->continues && next->serial == scheduler->last_serial + 1;
	uint32_t busy = scheduler->busy - scheduler->written_off;

	if (scheduler->is_submitting)
		return NEVER;
	if (!scheduler->count)
		return scheduler->spare_count && !busy ? scheduler->spare_from_ns : NEVER;
	if (scheduler->urgent_count)
		return 0;
	if (busy >= scheduler->depth + follows)
		return NEVER;
	return follows ? 0 : scheduler->seeks_from_ns;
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
	struct io_request request =
		scheduler->count ? take(scheduler, 0) : take_spare(scheduler, true);

	scheduler->submitted_to_bytes = 0;
	scheduler->is_submitting = !scheduler->is_unordered && request.kind != IO_FILL;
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

/* Misses come in bursts, with pauses of less than 2 ms between them. Where a step takes the head
 * away, a reader has to have paused in earnest. */
int64_t spare_idle_ns(const struct device *device)
{
	return device_is_serial(device) ? 1000000000 : 2000000;
}

/* A step holds up a miss by about as long as its own round trip takes. */
uint64_t spare_step_bytes(const struct device *device)
{
	double bytes = CLAMP(2 * device_latency_bytes(device), 256 << 10, 8 << 20);

	return UINT64_C(1) << (g_bit_storage((gulong)bytes) - 1);
}

/* One read. */
#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/serve/copies.h"
#include "fs/serve/delivery.h"
#include "fs/serve/reading.h"

/* One thread's working memory. A unit that straddles an end of the read overhangs into the room
 * on that side. */
struct scratch {
	struct route route;
	struct plan plan;
	uint8_t bytes[MAX_UNIT_BYTES + MAX_ROUTED_BYTES + MAX_UNIT_BYTES];
};

enum {
	/* A run that is this long is fetched ahead of, by its own length and at most the second. */
	LEAST_RUN_BYTES = 256 * 1024,
	MAX_AHEAD_BYTES = 8 << 20,
};

static struct scratch *thread_scratch(void)
{
	static GPrivate key = G_PRIVATE_INIT(g_free);
	struct scratch *scratch = g_private_get(&key);

	if (!scratch) {
		scratch = g_new(struct scratch, 1);
		g_private_set(&key, scratch);
	}
	return scratch;
}

/* What no copy was routed to is the keeper's to read. */
static ssize_t read_others(struct reading *reading, uint8_t *into, size_t size_bytes,
			   uint64_t offset_bytes)
{
	return keeper_read(reading->server->keeper, &reading->others,
			   (struct byte_range){ offset_bytes, offset_bytes + size_bytes }, into);
}

/* Fills the buffer piece by piece. False if the dataset does not agree with the route, and has to
 * serve the whole read. */
static bool gather(struct reading *reading)
{
	const struct route *route = &reading->scratch->route;
	const struct piece *piece = route->pieces, *end = piece + route->piece_count;

	while (piece < end) {
		uint8_t *into =
			reading->buffer + (piece->offset_bytes - reading->access.offset_bytes);
		uint64_t begin_bytes = piece->offset_bytes;
		bool in_store = piece->copy != NONE;
		uint32_t count = pieces_in_one_read(reading->slot->service->generation, piece,
						    (uint32_t)(end - piece));
		bool served = in_store && !copies_read(reading->slot->service, piece, count, into);

		piece += count;
		size_t size_bytes = piece[-1].offset_bytes + piece[-1].size_bytes - begin_bytes;

		if (served)
			reading->copied_bytes += size_bytes;
		else if (read_others(reading, into, size_bytes, begin_bytes) != (ssize_t)size_bytes)
			return false;
	}
	return true;
}

static bool needs_own_file(const struct plan *plan)
{
	for (uint32_t i = 0; i < plan->urgent.count; i++)
		if (plan->urgent.items[i].container == NONE)
			return true;
	return false;
}

static void queue_populating(const struct reading *reading, const struct file_ranges *ranges,
			     enum populate_priority priority)
{
	if (ranges->count)
		populator_add(reading->server->populator,
			      reading->slot->service->generation->validity, ranges, priority);
}

/* It goes before the read, so that populating happens while the reader waits for the sweep. */
static void populate_preload(const struct reading *reading)
{
	struct file_ranges ranges;

	prefetcher_populate_preload(reading->slot->service->prefetcher, reading->access.file,
				    reading->server->watch_phase, &reading->file->preload_progress,
				    &ranges);
	queue_populating(reading, &ranges, POPULATE_LATER);
}

/* These return the count for the reply. Only a file that was identified has a size to rely on. */
static ssize_t read_unrouted(struct reading *reading)
{
	bool has_size = reading->access.file != NONE || reading->others.local.version;

	return read_others(reading, reading->buffer,
			   has_size ? reading->access.size_bytes : reading->request->size_bytes,
			   reading->request->offset_bytes);
}

static ssize_t read_routed(struct reading *reading)
{
	const struct route *route = &reading->scratch->route;
	struct service *service = reading->slot->service;
	bool reads_dataset = false, have_arrived = true;

	for (uint32_t i = 0; i < route->piece_count; i++) {
		const struct piece *piece = &route->pieces[i];

		fetcher_await(reading->server->fetcher, service, piece);
		reading->others.is_fetched |= piece->serial != 0;
		if (piece->copy == NONE)
			have_arrived &=
				piece->foreseen && delivery_has_arrived(service, piece->serial);
		reads_dataset |= piece->copy == NONE;
	}
	reading->others.has_arrived = reads_dataset && have_arrived;
	if (reading->access.file == NONE)
		return read_unrouted(reading);
	if (gather(reading))
		return reading->access.size_bytes;
	reading->access.file = NONE;
	reading->others.local = NOTHING_LOCAL;
	reading->copied_bytes = reading->others.local_bytes = reading->others.use.new_bytes = 0;
	return read_unrouted(reading);
}

static ssize_t read_planned(struct reading *reading)
{
	const struct plan *plan = &reading->scratch->plan;
	struct device_queue *queue =
		fetcher_carry_out(reading->server->fetcher, reading->slot, plan,
				  needs_own_file(plan) ? served_file_origin(reading->file) : NULL);

	if (reading->access.may_populate && reading->access.file != NONE)
		populate_preload(reading);
	ssize_t count = read_routed(reading);

	if (reading->others.was_lost)
		prefetcher_note_loss(reading->slot->service->prefetcher);
	if (queue)
		device_queue_reader_leaves(queue);
	return count;
}

/* Returns the bytes that the dataset served. */
static uint64_t reply(const struct reading *reading, ssize_t count)
{
	uint64_t missed_bytes = reading_account(reading, (uint64_t)MAX(count, 0));

	reading->request->reply(reading->request->context, reading->buffer, count);
	if (reading->copied_bytes && reading->file->is_cached)
		reclaimer_note_served(reading->server->reclaimer, reading->slot,
				      reading->scratch->route.pieces,
				      reading->scratch->route.piece_count);
	return missed_bytes;
}

/* The stream must be locked. */
static struct prefetch_stream *prefetch_state_of(struct server *server, const struct stream *stream)
{
	struct reader *reader = &server->readers[stream_slot(stream)];

	if (reader->stream_id != stream->id)
		prefetch_stream_restart(&reader->prefetch);
	reader->stream_id = stream->id;
	return &reader->prefetch;
}

static void look_ahead(struct reading *reading, struct stream *stream)
{
	struct plan *plan = &reading->scratch->plan;

	if (!mutex_try(&stream->lock))
		return;
	bool planned = prefetcher_look_ahead(reading->slot->service->prefetcher,
					     prefetch_state_of(reading->server, stream), plan);

	mutex_unlock(&stream->lock);
	if (!planned)
		return;
	fetcher_carry_out(reading->server->fetcher, reading->slot, plan, NULL);
	queue_populating(reading, &plan->ranges, POPULATE_SOON);
}

static uint64_t run_bytes(const struct run *run)
{
	uint64_t begin_bytes = run->begin_bytes, end_bytes = run->end_bytes;

	return end_bytes - MIN(begin_bytes, end_bytes);
}

/* The stream must be locked, and have been told of the read. */
static void classify(struct reading *reading, const struct stream *stream)
{
	const struct run *run = &reading->file->recorded.run;
	const struct access *access = &reading->access;
	uint64_t end_bytes = atomic_exchange(&reading->file->end_bytes,
					     access->offset_bytes + access->size_bytes);

	reading->others.use.seeks = run_bytes(run) <= access->size_bytes;
	if (reading->others.use.seeks)
		reading->gap_bytes = access->offset_bytes >= end_bytes
					     ? (int64_t)(access->offset_bytes - end_bytes)
					     : -1;
	if (stream_may_be_backup(stream))
		reading->others.reason = KEPT_FOR_BACKUP;
	else if (reading->is_scan || (!run->begin_bytes && run_bytes(run) > LEAST_RUN_BYTES))
		reading->others.reason = KEPT_FOR_SCAN;
}

/* A share's own read-ahead is too short to fill the link, if it has any. A download needs none. */
static void follow_run(struct reading *reading)
{
	struct keeper *keeper = reading->server->keeper;
	struct served_file *file = reading->file;
	uint64_t ahead_bytes =
		MIN(MIN(run_bytes(&file->recorded.run), MAX_AHEAD_BYTES), keeper->memory_bytes / 8);
	uint64_t end_bytes = reading->access.offset_bytes + reading->access.size_bytes;
	uint64_t from_bytes = file->ahead_to_bytes, to_bytes = end_bytes + ahead_bytes;

	if (ahead_bytes < LEAST_RUN_BYTES ||
	    (!reading->others.local.version && !file_is_unproven(&file->origin->status)) ||
	    (file->origin->status.filesystem.traits & (FS_REMOTE | FS_STREAMS)) != FS_REMOTE)
		return;
	bool is_following = from_bytes >= end_bytes && from_bytes <= to_bytes;

	to_bytes -= to_bytes % LEAST_RUN_BYTES;
	reading->others.is_fetched |= is_following;
	if ((is_following ? from_bytes < to_bytes : !reading->access.is_kept) &&
	    atomic_compare_exchange_strong(&file->ahead_to_bytes, &from_bytes, to_bytes))
		keeper_request(
			keeper, &reading->others.local, served_file_origin(file),
			(struct byte_range){ is_following ? from_bytes : end_bytes, to_bytes },
			reading->others.reason);
}

/* What kept bytes call for, once the reader has its own. */
static void follow_up(const struct reading *reading, uint64_t missed_bytes)
{
	struct server *server = reading->server;
	const struct keeper_read *others = &reading->others;

	if (!others->local.version)
		return;
	if (others->use.filled_bytes)
		fill_note_use(server->fill, others->use.filled_bytes);
	if (!missed_bytes)
		kept_read_ahead(server->keeper->kept, others->local.version,
				reading->access.offset_bytes);
	else if (others->reason == KEPT_FOR_READER && !reading->access.is_kept &&
		 !kept_is_held_back(others->local.version))
		fill_note_miss(server->fill, others->origin, reading->access.offset_bytes);
}

static void serve_reader(struct reading *reading)
{
	struct server *server = reading->server;
	struct access *access = &reading->access;
	const struct local *local = &reading->others.local;

	access->may_populate = served_file_admit_populating(server, reading->file);
	access->is_kept =
		local->version &&
		range_is_empty(local_gap(
			local, (struct byte_range){ access->offset_bytes,
						    access->offset_bytes + access->size_bytes }));
	struct stream *stream = recorder_begin_read(server->recorder, reading->request->thread);
	struct prefetch_stream *prefetch = prefetch_state_of(server, stream);

	reading->reader = &server->readers[stream_slot(stream)];
	reading->is_scan = recorder_add_read(server->recorder, stream, &reading->file->recorded,
					     access->offset_bytes, access->size_bytes,
					     populating_hides_reads(&prefetch->populating));
	bool planned = access->size_bytes && !reading->is_scan;

	classify(reading, stream);
	if (planned)
		prefetcher_route(reading->slot->service->prefetcher, prefetch, access,
				 &reading->scratch->route, &reading->scratch->plan);
	mutex_unlock(&stream->lock);
	follow_run(reading);
	ssize_t count = planned ? read_planned(reading) : read_unrouted(reading);

	recorder_end_read(stream);
	follow_up(reading, reply(reading, count));
	if (planned && access->file != NONE) {
		queue_populating(reading, &reading->scratch->plan.ranges, POPULATE_SOON);
		look_ahead(reading, stream);
	}
}

static void serve_populator(struct reading *reading)
{
	if (!prefetcher_route_populating(reading->slot->service->prefetcher, &reading->access,
					 &reading->scratch->route))
		populator_cancel(reading->server->populator, POPULATE_LATER);
	ssize_t count = read_routed(reading);

	reading->server->populated_bytes += (uint64_t)MAX(count, 0);
	reply(reading, count);
}

static void serve_oversized(struct reading *reading)
{
	g_autofree uint8_t *buffer = reading->buffer = g_malloc(reading->request->size_bytes);

	reply(reading, read_unrouted(reading));
}

void server_read(struct server *server, struct served_file *file,
		 const struct read_request *request)
{
	auto_slot slot = current_acquire(server->current);
	struct reading reading = {
		.server = server,
		.file = file,
		.request = request,
		.slot = slot,
		.access = { .file_key = file->key, .offset_bytes = request->offset_bytes },
		.scratch = thread_scratch(),
		.began_ns = monotonic_ns(),
		.others = { .origin = file->origin, .fd = file->fd },
	};
	struct access *access = &reading.access;
	struct kept_version *version =
		served_file_identify(server, slot, file, request->size_bytes, access);

	reading.buffer = reading.scratch->bytes + MAX_UNIT_BYTES;
	reading.others.local =
		(struct local){ server->keeper->kept, version, slot->service,
				server->keeper->store_is_faster ? access->file : NONE };
	if (access->offset_bytes < access->file_bytes)
		access->size_bytes = (uint32_t)MIN(request->size_bytes,
						   access->file_bytes - access->offset_bytes);
	if (request->size_bytes > MAX_ROUTED_BYTES)
		serve_oversized(&reading);
	else if (populator_owns_thread(server->populator, request->thread))
		serve_populator(&reading);
	else
		serve_reader(&reading);
}

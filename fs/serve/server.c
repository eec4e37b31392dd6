#include "fs/serve/server.h"

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "fs/serve/copies.h"
#include "fs/serve/served_file.h"

/* One thread's working memory. A unit that straddles an end of the read overhangs into the room
 * on that side. */
struct scratch {
	struct route route;
	struct plan plan;
	uint8_t bytes[MAX_UNIT_BYTES + MAX_ROUTED_BYTES + MAX_UNIT_BYTES];
};

struct reading {
	struct server *server;
	struct served_file *file;
	const struct read_request *request;
	struct current_slot *slot;
	struct access access;
	struct scratch *scratch;
	uint8_t *buffer;
	uint64_t store_bytes; /* of those in the buffer */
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

static ssize_t read_dataset(struct server *server, struct served_file *file, void *buffer,
			    size_t size_bytes, uint64_t offset_bytes)
{
	int fd = served_file_fd(server, file);

	return fd < 0 ? fd : read_fully(fd, buffer, size_bytes, offset_bytes);
}

/* Fills the buffer piece by piece. Returns the bytes that came from the store, or -EAGAIN if the
 * dataset does not agree with the route, and has to serve the whole read. */
static ssize_t gather(struct reading *reading)
{
	const struct route *route = &reading->scratch->route;
	const struct piece *piece = route->pieces, *end = piece + route->piece_count;
	ssize_t store_bytes = 0;

	while (piece < end) {
		uint8_t *into =
			reading->buffer + (piece->offset_bytes - reading->access.offset_bytes);
		uint64_t begin_bytes = piece->offset_bytes;
		bool in_store = piece->copy != NONE;
		uint32_t count = pieces_in_one_read(reading->slot->generation, piece,
						    (uint32_t)(end - piece));
		bool served =
			in_store && !copies_read(reading->slot->generation, piece, count, into);

		piece += count;
		size_t size_bytes = piece[-1].offset_bytes + piece[-1].size_bytes - begin_bytes;

		if (served)
			store_bytes += (ssize_t)size_bytes;
		else if (read_dataset(reading->server, reading->file, into, size_bytes,
				      begin_bytes) != (ssize_t)size_bytes)
			return -EAGAIN;
	}
	return store_bytes;
}

static bool needs_own_file(const struct plan *plan)
{
	for (uint32_t i = 0; i < plan->urgent.count; i++)
		if (plan->urgent.items[i].container == NONE)
			return true;
	return false;
}

static void queue_pushes(const struct reading *reading, const struct pushes *pushes,
			 enum push_turn turn)
{
	if (pushes->count)
		pusher_add(reading->server->pusher, reading->slot->generation->validity, pushes,
			   turn);
}

/* It goes before the read, so that the pushes are made while the reader waits for the sweep. */
static void push_opening(const struct reading *reading)
{
	struct pushes pushes;

	planner_push_opening(reading->slot->generation->planner, reading->access.file,
			     reading->server->watch_phase, &reading->file->push_progress, &pushes);
	queue_pushes(reading, &pushes, PUSH_LATER);
}

/* These return the count for the reply. */

static ssize_t read_unrouted(struct reading *reading)
{
	return read_dataset(reading->server, reading->file, reading->buffer,
			    reading->request->size_bytes, reading->request->offset_bytes);
}

static ssize_t read_routed(struct reading *reading)
{
	const struct route *route = &reading->scratch->route;

	for (uint32_t i = 0; i < route->piece_count; i++)
		fetcher_await(reading->server->fetcher, reading->slot->generation,
			      &route->pieces[i]);
	/* Only a file that was identified has a size to rely on. */
	ssize_t store_bytes = reading->access.file != NONE ? gather(reading) : -EAGAIN;

	if (store_bytes < 0)
		return read_unrouted(reading);
	reading->store_bytes = (uint64_t)store_bytes;
	return reading->access.size_bytes;
}

static ssize_t read_planned(struct reading *reading)
{
	struct server *server = reading->server;
	const struct plan *plan = &reading->scratch->plan;
	struct lane *lane = fetcher_carry_out(
		server->fetcher, reading->slot, plan,
		needs_own_file(plan) ? served_file_fd(server, reading->file) : -1);

	if (reading->access.takes_pushes && reading->access.file != NONE)
		push_opening(reading);
	ssize_t count = read_routed(reading);

	if (lane)
		lane_reader_leaves(lane);
	return count;
}

/* After the reply the file may be closed at any moment, so nothing touches it then. */
static void reply(const struct reading *reading, ssize_t count)
{
	reading->server->store_bytes += reading->store_bytes;
	reading->server->dataset_bytes += (uint64_t)MAX(count, 0) - reading->store_bytes;
	reading->request->reply(reading->request->context, reading->buffer, count);
}

static void look_ahead(struct reading *reading, struct stream *stream)
{
	struct plan *plan = &reading->scratch->plan;

	if (pthread_mutex_trylock(&stream->lock))
		return;
	bool planned =
		planner_look_ahead(reading->slot->generation->planner, &stream->planning, plan);

	pthread_mutex_unlock(&stream->lock);
	if (!planned)
		return;
	fetcher_carry_out(reading->server->fetcher, reading->slot, plan, -1);
	queue_pushes(reading, &plan->pushes, PUSH_SOON);
}

static void serve_reader(struct reading *reading)
{
	struct server *server = reading->server;
	struct access *access = &reading->access;
	bool is_scan;

	access->takes_pushes = served_file_admit_pushes(server, reading->file);
	struct stream *stream = recorder_begin_read(server->recorder, &reading->file->recorded,
						    reading->request->thread, access->offset_bytes,
						    access->size_bytes, &is_scan);
	bool planned = access->size_bytes && !is_scan;

	if (planned)
		planner_route(reading->slot->generation->planner, &stream->planning, access,
			      &reading->scratch->route, &reading->scratch->plan);
	pthread_mutex_unlock(&stream->lock);
	ssize_t count = planned ? read_planned(reading) : read_unrouted(reading);

	recorder_end_read(stream);
	reply(reading, count);
	if (planned && access->file != NONE) {
		queue_pushes(reading, &reading->scratch->plan.pushes, PUSH_SOON);
		look_ahead(reading, stream);
	}
}

static void serve_push(struct reading *reading)
{
	planner_route_push(reading->slot->generation->planner, &reading->access,
			   &reading->scratch->route);
	ssize_t count = read_routed(reading);

	reading->server->pushed_bytes += (uint64_t)MAX(count, 0);
	reply(reading, count);
}

static void serve_oversized(struct server *server, struct served_file *file,
			    const struct read_request *request)
{
	g_autofree uint8_t *buffer = g_malloc(request->size_bytes);
	struct reading reading = { server, file, request, .buffer = buffer };

	reply(&reading, read_unrouted(&reading));
}

void server_get_ahead(struct server *server)
{
	auto_slot slot = current_acquire(server->current);
	g_autofree struct plan *plan = g_new(struct plan, 1);

	planner_guess_opening(slot->generation->planner, plan);
	fetcher_carry_out(server->fetcher, slot, plan, -1);
	if (slot->generation->manifest->workload->unit_count)
		fetcher_send_scout(server->fetcher);
}

void server_read(struct server *server, struct served_file *file,
		 const struct read_request *request)
{
	if (request->size_bytes > MAX_ROUTED_BYTES) {
		serve_oversized(server, file, request);
		return;
	}
	auto_slot slot = current_acquire(server->current);
	struct reading reading = {
		.server = server,
		.file = file,
		.request = request,
		.slot = slot,
		.access = { .file_key = file->key, .offset_bytes = request->offset_bytes },
		.scratch = thread_scratch(),
	};
	struct access *access = &reading.access;

	reading.buffer = reading.scratch->bytes + MAX_UNIT_BYTES;
	served_file_identify(server, slot, file, request->size_bytes, access);
	if (access->offset_bytes < access->file_bytes)
		access->size_bytes = (uint32_t)MIN(request->size_bytes,
						   access->file_bytes - access->offset_bytes);
	if (pusher_owns_thread(server->pusher, request->thread))
		serve_push(&reading);
	else
		serve_reader(&reading);
}

#include "fs/serve/server.h"

#include <xxhash.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "fs/serve/copies.h"
#include "fs/serve/delivery.h"
#include "fs/store/source.h"

struct served_file {
	struct recorded_file recorded;
	uint64_t key;
	uint64_t size_bytes; /* at open */
	_Atomic int fd;
	bool owns_fd;
	_Atomic uint64_t number; /* a generation's turn << 32 | the file's number in it */
};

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
	struct current_slot *slot;
	struct access access;
	struct scratch *scratch;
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

struct served_file *server_open(const char *path, int fd, uint64_t size_bytes)
{
	struct served_file *file = g_new0(struct served_file, 1);

	recorded_file_init(&file->recorded, path);
	file->key = path ? XXH3_64bits(path, strlen(path)) : (uintptr_t)file;
	file->size_bytes = size_bytes;
	file->fd = fd;
	file->owns_fd = fd < 0;
	return file;
}

void server_close(struct served_file *file)
{
	if (file->owns_fd && file->fd >= 0)
		close(file->fd);
	recorded_file_clear(&file->recorded);
	g_free(file);
}

static int dataset_fd(const struct server *server, struct served_file *file)
{
	int known = file->fd;

	if (known >= 0)
		return known;
	if (!file->recorded.path)
		return -ESTALE;
	auto_fd fd = source_open(server->dataset, file->recorded.path);

	if (fd < 0)
		return fd;
	return atomic_compare_exchange_strong(&file->fd, &known, fd) ? steal_fd(&fd) : known;
}

static ssize_t read_dataset(struct server *server, struct served_file *file, void *buffer,
			    size_t size_bytes, uint64_t offset_bytes)
{
	int fd = dataset_fd(server, file);

	return fd < 0 ? fd : read_fully(fd, buffer, size_bytes, offset_bytes);
}

static uint32_t file_number(const struct current_slot *slot, struct served_file *file)
{
	uint64_t known = file->number;

	if (known >> 32 == slot->turn || !file->recorded.path)
		return file->recorded.path ? (uint32_t)known : NONE;
	uint32_t number = file_table_find(slot->generation->manifest->files, file->recorded.path);

	file->number = (uint64_t)slot->turn << 32 | number;
	return number;
}

/* Finds the file in the generation, if it is still the one that was copied, and its size. */
static void identify(const struct server *server, const struct current_slot *slot,
		     struct served_file *file, struct access *access)
{
	struct generation *generation = slot->generation;
	uint32_t number = file_number(slot, file);
	struct stat status;

	access->file = NONE;
	access->file_bytes = file->size_bytes;
	if (number == NONE || planner_file_is_retired(generation->planner, number))
		return;
	const struct stamp *copied = &file_table_at(generation->manifest->files, number)->stamp;

	if (!server->immutable) {
		if (dataset_fstat(server->dataset, file->fd, &status))
			return;
		struct stamp present = stamp_of(&status);

		if (!stamp_equal(&present, copied)) {
			/* Another inode may be an old version that is still open. */
			if (present.inode == copied->inode || present.ctime_ns > copied->ctime_ns)
				generation_retire(generation, number);
			return;
		}
	}
	access->file = number;
	access->file_bytes = copied->size_bytes;
}

/* Fills the buffer piece by piece. Returns the bytes that came from the store, or -EAGAIN if the
 * dataset does not agree with the route, and has to serve the whole read. */
static ssize_t gather(struct reading *reading, uint8_t *buffer)
{
	const struct route *route = &reading->scratch->route;
	const struct piece *piece = route->pieces, *end = piece + route->piece_count;
	ssize_t store_bytes = 0;

	while (piece < end) {
		uint8_t *into = buffer + (piece->offset_bytes - reading->access.offset_bytes);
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

static bool needs_dataset(const struct plan *plan)
{
	for (uint32_t i = 0; i < plan->urgent.count; i++)
		if (!plan->urgent.items[i].in_store)
			return true;
	return false;
}

/* Returns the count for the reply, and sets `store_bytes`. */
static ssize_t read_planned(struct reading *reading, size_t asked_bytes, uint8_t *buffer,
			    uint64_t *store_bytes)
{
	struct server *server = reading->server;
	const struct plan *plan = &reading->scratch->plan;
	struct lane *lane =
		fetcher_carry_out(server->fetcher, reading->slot, plan,
				  needs_dataset(plan) ? dataset_fd(server, reading->file) : -1);
	const struct route *route = &reading->scratch->route;

	for (uint32_t i = 0; i < route->piece_count; i++)
		fetcher_await(server->fetcher, reading->slot->generation, &route->pieces[i]);
	/* Only a file that was identified has a size to rely on. */
	ssize_t count = reading->access.file != NONE ? gather(reading, buffer) : -EAGAIN;

	if (count >= 0) {
		*store_bytes = (uint64_t)count;
		count = reading->access.size_bytes;
	} else {
		count = read_dataset(server, reading->file, buffer, asked_bytes,
				     reading->access.offset_bytes);
	}
	if (lane)
		lane_reader_leaves(lane);
	return count;
}

static void look_ahead(struct reading *reading, struct stream *stream)
{
	struct plan *plan = &reading->scratch->plan;

	if (pthread_mutex_trylock(&stream->lock))
		return;
	bool planned =
		planner_look_ahead(reading->slot->generation->planner, &stream->planning, plan);

	pthread_mutex_unlock(&stream->lock);
	if (planned)
		fetcher_carry_out(reading->server->fetcher, reading->slot, plan, -1);
}

static void read_oversized(struct server *server, struct served_file *file,
			   const struct read_request *request)
{
	g_autofree void *buffer = g_malloc(request->size_bytes);
	ssize_t count =
		read_dataset(server, file, buffer, request->size_bytes, request->offset_bytes);

	server->dataset_bytes += (uint64_t)MAX(count, 0);
	request->reply(request->context, buffer, count);
}

/* After the reply the file may be closed at any moment, so nothing touches it then. */
void server_read(struct server *server, struct served_file *file,
		 const struct read_request *request)
{
	if (request->size_bytes > MAX_ROUTED_BYTES) {
		read_oversized(server, file, request);
		return;
	}
	auto_slot slot = current_acquire(server->current);
	struct reading reading = { server,
				   file,
				   slot,
				   { .file_key = file->key, .offset_bytes = request->offset_bytes },
				   thread_scratch() };
	struct access *access = &reading.access;
	uint8_t *buffer = reading.scratch->bytes + MAX_UNIT_BYTES;
	uint64_t store_bytes = 0;
	bool is_scan;

	identify(server, slot, file, access);
	if (access->offset_bytes < access->file_bytes)
		access->size_bytes = (uint32_t)MIN(request->size_bytes,
						   access->file_bytes - access->offset_bytes);
	struct stream *stream =
		recorder_begin_read(server->recorder, &file->recorded, request->thread,
				    access->offset_bytes, access->size_bytes, &is_scan);
	bool planned = access->size_bytes && !is_scan;

	if (planned)
		planner_route(slot->generation->planner, &stream->planning, access,
			      &reading.scratch->route, &reading.scratch->plan);
	pthread_mutex_unlock(&stream->lock);
	ssize_t count = planned ? read_planned(&reading, request->size_bytes, buffer, &store_bytes)
				: read_dataset(server, file, buffer, request->size_bytes,
					       request->offset_bytes);

	server->store_bytes += store_bytes;
	server->dataset_bytes += (uint64_t)MAX(count, 0) - store_bytes;
	recorder_end_read(stream);
	request->reply(request->context, buffer, count);
	if (planned && access->file != NONE)
		look_ahead(&reading, stream);
}

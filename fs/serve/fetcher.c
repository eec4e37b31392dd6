#include "fs/serve/fetcher.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/io.h"
#include "fs/serve/delivery.h"
#include "fs/serve/metadata.h"
#include "fs/store/format.h"
#include "optimizer/prefetch/dispatch.h"

struct fetcher {
	struct current *current;
	struct store *store;
	const struct dataset *dataset;
	struct keeper *keeper;
	const struct tuning *tuning;
	struct device_queue *lookups; /* NULL if none are done */
	struct metadata_walk *walk;   /* for the one request that walks */
	struct device_queue *dataset_queue;
	struct device_queue *disk_queues[MAX_STORE_DISKS];
};

/* Which disk the dataset shares is not settled at the mount: it may arrive later. */
static struct device_queue *queue_of_disk(const struct fetcher *fetcher, uint32_t disk)
{
	return fetcher->store->disks[disk].filesystem == dataset_device(fetcher->dataset)
		       ? fetcher->dataset_queue
		       : fetcher->disk_queues[disk];
}

static int open_segment(struct fetcher *fetcher, struct service *service, const struct fetch *fetch)
{
	struct replica *replica = delivery_replica(service, fetch->serial, fetch->container);

	if (!replica)
		return -ENOENT;
	fetcher->store->disks[replica->disk].bytes_read += fetch->size_bytes;
	return generation_open_replica(service->generation, replica);
}

/* A new reference, or NULL. `own` is the file being read. */
static struct origin *origin_of(struct fetcher *fetcher, struct service *service,
				const struct fetch *fetch, struct origin *own)
{
	if (fetch->container == NONE)
		return own ? origin_share(own) : NULL;
	return keeper_find_origin(
		fetcher->keeper,
		validity_record(service->generation->validity, fetch->container).path, 0);
}

static struct byte_range range_of(const struct fetch *fetch)
{
	return (struct byte_range){ fetch->offset_bytes, fetch->offset_bytes + fetch->size_bytes };
}

static uint64_t file_offset(const struct fetch *fetch)
{
	return fetch->offset_bytes + (fetch->in_store ? SEGMENT_HEADER_BYTES : 0);
}

static void submit_in_order(struct device_queue *queue, int fd, const struct fetch *fetch)
{
	uint64_t header_bytes = file_offset(fetch) - fetch->offset_bytes;

	for (uint64_t at = fetch->offset_bytes, end; at < fetch->offset_bytes + fetch->size_bytes;
	     at = end) {
		end = fetch_piece_end(fetch, at);
		advise_range(fd, header_bytes + at, end - at);
		device_queue_advanced(queue, end);
		if (at > fetch->offset_bytes)
			await_range(fd, header_bytes + at);
		else if (!range_is_cached(fd, header_bytes + end))
			sleep_ns(SUBMIT_DELAY_NS);
	}
}

/* These two tell the queue when the fetch is submitted, and return whether it has arrived. */
static bool fetch_from_store(struct fetcher *fetcher, struct device_queue *queue,
			     struct service *service, const struct fetch *fetch)
{
	int fd = open_segment(fetcher, service, fetch);

	if (fd >= 0 && device_queue_is_serial(queue))
		submit_in_order(queue, fd, fetch);
	else if (fd >= 0)
		advise_range(fd, file_offset(fetch), fetch->size_bytes);
	device_queue_submitted(queue);
	if (fd >= 0)
		await_range(fd, file_offset(fetch) + fetch->size_bytes);
	return fd >= 0;
}

/* The bytes are kept only once they are there, or a reader would have to wait for all of them. */
static void advise_in_order(struct fetcher *fetcher, struct device_queue *queue,
			    const struct local *local, struct origin *origin,
			    struct byte_range range)
{
	uint64_t end_bytes = 0;

	for_each_gap(gap, local, range) {
		if (origin_fd(origin) < 0)
			break;
		submit_in_order(queue, origin_fd(origin),
				&(struct fetch){ .offset_bytes = gap.begin_bytes,
						 .size_bytes = (uint32_t)range_bytes(gap) });
		end_bytes = gap.end_bytes;
	}
	device_queue_submitted(queue);
	if (!end_bytes)
		return;
	await_range(origin_fd(origin), end_bytes);
	if (fetcher->keeper->keeping == KEEPING_ON)
		keeper_request(fetcher->keeper, local, origin, range, KEPT_FOR_READER);
}

static bool fetch_from_dataset(struct fetcher *fetcher, struct device_queue *queue,
			       struct service *service, const struct io_request *request)
{
	struct byte_range range = range_of(&request->fetch);
	bool is_serial = device_queue_is_serial(queue);

	delivery_from_dataset(service, request->fetch.serial);
	if (!is_serial)
		device_queue_submitted(queue);
	owned(origin) origin = origin_of(fetcher, service, &request->fetch, request->file);
	struct local local =
		origin ? keeper_local(fetcher->keeper, service, origin) : NOTHING_LOCAL;

	if (is_serial && origin && origin_takes_advice(origin)) {
		advise_in_order(fetcher, queue, &local, origin, range);
		return true;
	}
	bool has_arrived = origin && keeper_fetch(fetcher->keeper, &local, origin, range,
						  KEPT_FOR_READER) >= 0;

	if (is_serial)
		device_queue_submitted(queue);
	return has_arrived;
}

static void run_fetch(struct fetcher *fetcher, struct device_queue *queue,
		      const struct io_request *request)
{
	const struct fetch *fetch = &request->fetch;
	auto_slot slot = current_acquire(fetcher->current);

	if (slot->sequence != request->sequence ||
	    (!request->urgent && !prefetcher_claim(slot->service->prefetcher, fetch->serial)))
		device_queue_submitted(queue);
	else if (fetch->in_store ? fetch_from_store(fetcher, queue, slot->service, fetch)
				 : fetch_from_dataset(fetcher, queue, slot->service, request))
		delivery_mark_arrived(slot->service, fetch->serial);
}

/* Side by side with fetches, each would cost the other its seeks. So it goes before the speculative
 * ones, and lets the urgent ones in between its slices. */
static void run_walk(struct fetcher *fetcher, struct device_queue *queue,
		     const struct io_request *request)
{
	bool takes_turns = device_queue_is_serial(queue);

	if (!takes_turns)
		device_queue_submitted(queue);
	bool goes_on = metadata_walk_advance(fetcher->walk, fetcher->dataset);

	if (takes_turns)
		device_queue_submitted(queue);
	if (goes_on)
		device_queue_add(queue, request, 1, true);
	else
		g_clear_pointer(&fetcher->walk, metadata_walk_free);
}

static void run_on_device(void *context, struct device_queue *queue,
			  const struct io_request *request)
{
	(request->kind == IO_WALK ? run_walk : run_fetch)(context, queue, request);
}

/* Brings a file's inode and directory entry into the kernel's cache, or plans the walk. */
static void run_lookup(void *context, struct device_queue *queue, const struct io_request *request)
{
	struct fetcher *fetcher = context;
	auto_slot slot = current_acquire(fetcher->current);
	const struct generation *generation = slot->service->generation;

	device_queue_submitted(queue);
	if (request->kind == IO_WALK) {
		fetcher->walk = metadata_walk_new(generation->manifest->files,
						  slot->service->predictor, fetcher->tuning);
		device_queue_add(fetcher->dataset_queue, request, 1, true);
	} else if (slot->sequence == request->sequence) {
		keeper_look_ahead(
			fetcher->keeper,
			validity_record(generation->validity, request->fetch.container).path);
	}
}

struct fetcher *fetcher_new(struct current *current, struct store *store, struct keeper *keeper,
			    const struct tuning *tuning, bool looks_up)
{
	struct fetcher *fetcher = g_new0(struct fetcher, 1);

	fetcher->current = current;
	fetcher->store = store;
	fetcher->tuning = tuning;
	fetcher->dataset = keeper->dataset;
	fetcher->keeper = keeper;

	fetcher->lookups = looks_up ? device_queue_new(run_lookup, fetcher) : NULL;
	fetcher->dataset_queue = device_queue_new(run_on_device, fetcher);
	for (uint32_t d = 0; d < store->disk_count; d++)
		fetcher->disk_queues[d] = device_queue_new(run_on_device, fetcher);
	return fetcher;
}

void fetcher_free(struct fetcher *fetcher)
{
	g_clear_pointer(&fetcher->lookups, device_queue_free);
	for (uint32_t d = 0; d < fetcher->store->disk_count; d++)
		device_queue_free(fetcher->disk_queues[d]);
	device_queue_free(fetcher->dataset_queue);
	g_clear_pointer(&fetcher->walk, metadata_walk_free);
	g_free(fetcher);
}

void fetcher_configure(struct fetcher *fetcher, const struct prefetch_setup *setup)
{
	for (uint32_t d = 0; d < fetcher->store->disk_count; d++)
		device_queue_set_device(fetcher->disk_queues[d], &setup->store);
	device_queue_set_device(fetcher->dataset_queue, &setup->dataset);
	if (fetcher->lookups)
		device_queue_set_device(fetcher->lookups, &setup->dataset);
}

/* One plan on its way to the queues. */
struct dispatch {
	struct fetcher *fetcher;
	const struct current_slot *slot;
	struct origin *own; /* the file being read, or NULL */
};

static void *queue_for(void *context, const struct io_request *request)
{
	const struct dispatch *dispatch = context;
	struct fetcher *fetcher = dispatch->fetcher;
	uint32_t disk_count = fetcher->store->disk_count;
	uint64_t backlog_bytes[MAX_STORE_DISKS];

	if (request->kind != IO_FETCH)
		return keeper_looks_ahead(fetcher->keeper) ? fetcher->lookups : NULL;
	if (!request->fetch.in_store)
		return fetcher->dataset_queue;
	for (uint32_t d = 0; disk_count > 1 && d < disk_count; d++)
		backlog_bytes[d] = device_queue_backlog_bytes(queue_of_disk(fetcher, d));
	struct replica *replica = delivery_choose(dispatch->slot->service, &request->fetch,
						  disk_count > 1 ? backlog_bytes : NULL);

	return replica ? queue_of_disk(fetcher, replica->disk) : NULL;
}

static bool is_serial(const void *queue)
{
	return device_queue_is_serial(queue);
}

static void add(void *context, void *queue, struct io_request *requests, uint32_t count, bool soon)
{
	const struct dispatch *dispatch = context;

	for (struct io_request *request = requests; request < requests + count; request++) {
		request->sequence = dispatch->slot->sequence;
		if (request->fetch.container == NONE && dispatch->own)
			request->file = origin_share(dispatch->own);
	}
	device_queue_add(queue, requests, count, soon);
}

static void reader_enters(void *queue, uint32_t serial)
{
	device_queue_reader_enters(queue, serial);
}

static void submit(void *context, const struct fetch *fetch)
{
	const struct dispatch *dispatch = context;
	struct fetcher *fetcher = dispatch->fetcher;
	struct service *service = dispatch->slot->service;

	if (fetch->in_store) {
		advise_range(open_segment(fetcher, service, fetch), file_offset(fetch),
			     fetch->size_bytes);
		return;
	}
	owned(origin) origin = origin_of(fetcher, service, fetch, dispatch->own);

	if (!origin)
		return;
	struct local local = keeper_local(fetcher->keeper, service, origin);

	keeper_request(fetcher->keeper, &local, origin, range_of(fetch), KEPT_FOR_READER);
}

static void discard(void *context, const struct fetch *fetch)
{
	const struct dispatch *dispatch = context;
	struct replica *replica =
		delivery_replica(dispatch->slot->service, fetch->serial, fetch->container);

	if (replica && replica->fd >= 0)
		posix_fadvise(replica->fd, (off_t)file_offset(fetch), fetch->size_bytes,
			      POSIX_FADV_DONTNEED);
}

struct device_queue *fetcher_carry_out(struct fetcher *fetcher, const struct current_slot *slot,
				       const struct plan *plan, struct origin *own)
{
	static const struct io_driver driver = { queue_for,	is_serial, add,
						 reader_enters, submit,	   discard };

	return dispatch_plan(&driver, &(struct dispatch){ fetcher, slot, own },
			     slot->service->prefetcher, plan);
}

void fetcher_await(struct fetcher *fetcher, struct service *service, const struct piece *piece)
{
	const struct store_map *map = service->generation->manifest->map;

	if (!piece->serial || delivery_has_arrived(service, piece->serial))
		return;
	if (piece->copy == NONE) {
		device_queue_await(fetcher->dataset_queue, piece->serial,
				   piece->offset_bytes + piece->size_bytes);
		return;
	}
	const struct copy *copy = &map->copies[piece->copy];
	struct replica *replica = delivery_replica(service, piece->serial, copy->segment);

	if (replica)
		device_queue_await(queue_of_disk(fetcher, replica->disk), piece->serial,
				   copy->offset_bytes + map->units->at[copy->unit].size_bytes);
}

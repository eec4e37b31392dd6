#include "fs/serve/io/fetcher.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/io.h"
#include "fs/serve/io/metadata.h"
#include "fs/serve/io/neighbours.h"
#include "fs/store/segments/format.h"
#include "optimizer/prefetch/dispatch.h"
#include "optimizer/prefetch/window.h"

struct fetcher {
	struct layout_slots *layouts;
	struct disks *disks;
	struct dataset_io *io;
	const struct tuning *tuning;
	bool looks_up; /* the files of the layout */
	struct listings *listings;
	struct neighbours *neighbours;
	struct device_queue *lookups;
	struct metadata_walk *walk; /* for the one request that walks */
	atomic_bool is_walking;
	struct device_queue *dataset_queue;
	struct device_queue *disk_queues[MAX_STORE_DISKS];
};

/* Which disk the dataset shares is not settled at the mount: it may arrive later. */
static struct device_queue *queue_of_disk(const struct fetcher *fetcher, uint32_t disk)
{
	return fetcher->disks->at[disk].filesystem == dataset_device(fetcher->io->dataset)
		       ? fetcher->dataset_queue
		       : fetcher->disk_queues[disk];
}

/* In place of a replica's index, in a layout's deliveries. */
enum { FROM_THE_DATASET = INT32_MAX };

static void note_delivery(struct current_layout *layout, uint32_t serial,
			  const struct replica *replica)
{
	uint64_t index =
		replica ? (uint64_t)(replica - layout->generation->replicas) : FROM_THE_DATASET;

	layout->deliveries[serial % LIVE_FETCHES] = (uint64_t)serial << 32 | index << 1;
}

static bool has_arrived(const struct current_layout *layout, uint32_t serial)
{
	uint64_t delivery = layout->deliveries[serial % LIVE_FETCHES];

	return delivery >> 32 == serial && delivery & 1;
}

/* The replica of that segment that a fetch went to, or NULL if it went to none that is in service.
 */
static struct replica *delivered_to(const struct current_layout *layout, uint32_t serial,
				    uint32_t segment)
{
	uint64_t delivery = layout->deliveries[serial % LIVE_FETCHES];

	if (!serial || delivery >> 32 != serial || (uint32_t)delivery >> 1 == FROM_THE_DATASET)
		return NULL;
	struct replica *replica = &layout->generation->replicas[(uint32_t)delivery >> 1];

	return replica->segment == segment && !replica->file->is_lost ? replica : NULL;
}

/* A new reference to the segment that a fetch is to be made of, or NULL. */
static struct segment *segment_of(struct fetcher *fetcher, const struct current_layout *layout,
				  const struct fetch *fetch)
{
	if (fetch->in_log)
		return log_find_segment(fetcher->io->store->log, fetch->container);
	struct replica *replica = delivered_to(layout, fetch->serial, fetch->container);

	if (!replica)
		return NULL;
	fetcher->disks->at[replica->file->disk].bytes_read += fetch->size_bytes;
	return segment_share(replica->file);
}

static char *path_of(const struct fetcher *fetcher, const struct current_layout *layout,
		     uint32_t file)
{
	return validity_path(&fetcher->io->store->validity, layout->manifest, file);
}

/* A new reference to the file that a fetch is of, or NULL. `own` is the file being read. */
static struct source_file *source_of(struct fetcher *fetcher, struct current_layout *layout,
				     const struct fetch *fetch, struct source_file *own)
{
	if (fetch->container == NONE)
		return own ? source_file_share(own) : NULL;
	g_autofree char *path = path_of(fetcher, layout, fetch->container);

	return source_file_find(fetcher->io, path);
}

/* In the file that it is of. */
static struct byte_range range_of(const struct fetch *fetch)
{
	return range_at(fetch->offset_bytes +
				(fetch->in_store && !fetch->in_log ? SEGMENT_HEADER_BYTES : 0),
			fetch->size_bytes);
}

/* Returns the last piece, which is still under way. */
static struct byte_range submit_in_order(struct fetch_buffer *buffer, struct device_queue *queue,
					 const struct fetched_file *file, const struct fetch *fetch)
{
	uint64_t header_bytes = range_of(fetch).begin_bytes - fetch->offset_bytes;
	struct byte_range last = { 0 };

	for (uint64_t at = fetch->offset_bytes, end; at < fetch->offset_bytes + fetch->size_bytes;
	     at = end) {
		end = fetch_piece_end(fetch, at);
		struct byte_range piece = range_at(header_bytes + at, end - at);
		uint64_t asked_to_bytes = fetch_buffer_start(buffer, file, piece);

		device_queue_advanced(queue, end);
		if (!range_is_empty(last))
			fetch_buffer_finish(buffer, file, last);
		else if (asked_to_bytes && !range_is_cached(file->fd, asked_to_bytes))
			sleep_ns(SUBMIT_DELAY_NS);
		last = piece;
	}
	return last;
}

/* These two tell the queue when the fetch is submitted, and return whether it has arrived. */
static bool fetch_from_store(struct fetcher *fetcher, struct device_queue *queue,
			     struct current_layout *layout, const struct fetch *fetch)
{
	owned(segment) segment = segment_of(fetcher, layout, fetch);
	auto_fd to_close = -1;
	struct fetched_file file = segment ? segment_as_fetched(segment, &to_close)
					   : (struct fetched_file){ .fd = -1 };
	struct fetch_buffer *buffer = fetcher->io->store->buffer;
	struct byte_range rest = range_of(fetch);

	if (file.fd >= 0 && device_queue_is_serial(queue))
		rest = submit_in_order(buffer, queue, &file, fetch);
	else if (file.fd >= 0)
		fetch_buffer_start(buffer, &file, rest);
	device_queue_submitted(queue);
	if (file.fd >= 0)
		fetch_buffer_finish(buffer, &file, rest);
	return file.fd >= 0;
}

/* The bytes are kept only once they are there, or a reader would have to wait for all of them. */
static void advise_in_order(struct fetcher *fetcher, struct device_queue *queue,
			    const struct store_view *view, struct source_file *source,
			    struct byte_range range, enum keep_reason reason)
{
	struct fetch_buffer *buffer = fetcher->io->store->buffer;
	struct fetched_file file = { .fd = -1 };
	struct byte_range rest = { 0 };

	for_each_gap(gap, view, range) {
		if (source_file_fd(source) < 0)
			break;
		fetch_buffer_finish(buffer, &file, rest);
		file = dataset_io_begin_fetch(source, view, gap);
		rest = submit_in_order(buffer, queue, &file,
				       &(struct fetch){ .offset_bytes = gap.begin_bytes,
							.size_bytes = (uint32_t)range_bytes(gap) });
	}
	device_queue_submitted(queue);
	fetch_buffer_finish(buffer, &file, rest);
	if (!range_is_empty(rest) && fetcher->io->keeping == KEEPING_ON)
		dataset_io_fetch(source, view, range, reason, false);
}

static bool fetch_from_dataset(struct fetcher *fetcher, struct device_queue *queue,
			       struct current_layout *layout, const struct io_request *request)
{
	struct byte_range range = range_at(request->fetch.offset_bytes, request->fetch.size_bytes);
	const struct io_task *task =
		request->task ?: &(struct io_task){ .reason = KEEP_FOR_READER };
	bool is_serial = device_queue_is_serial(queue);

	note_delivery(layout, request->fetch.serial, NULL);
	if (!is_serial)
		device_queue_submitted(queue);
	owned(source_file) source = source_of(fetcher, layout, &request->fetch, task->source);
	struct store_view view =
		source ? source_file_view(source, layout, range) : (struct store_view){ 0 };

	if (is_serial && source && source_file_takes_advice(source)) {
		advise_in_order(fetcher, queue, &view, source, range, task->reason);
		return true;
	}
	bool is_fetched = source && dataset_io_fetch(source, &view, range, task->reason, true) >= 0;

	if (is_serial)
		device_queue_submitted(queue);
	return is_fetched;
}

static void run_fetch(struct fetcher *fetcher, struct device_queue *queue,
		      const struct io_request *request)
{
	const struct fetch *fetch = &request->fetch;
	auto_layout layout = layout_acquire(fetcher->layouts);
	_Atomic uint64_t *delivery = &layout->deliveries[fetch->serial % LIVE_FETCHES];
	bool is_fetched = false;

	if (layout->sequence != request->sequence ||
	    (!request->urgent && !prefetcher_claim(layout->prefetcher, fetch->serial)))
		device_queue_submitted(queue);
	else
		is_fetched = fetch->in_store ? fetch_from_store(fetcher, queue, layout, fetch)
					     : fetch_from_dataset(fetcher, queue, layout, request);
	uint64_t known = *delivery;

	if (is_fetched && known >> 32 == fetch->serial)
		atomic_compare_exchange_strong(delivery, &known, known | 1);
}

/* Side by side with fetches, each would cost the other its seeks. So it goes before the speculative
 * ones, and lets the urgent ones in between its slices. */
static void run_walk(struct fetcher *fetcher, struct device_queue *queue,
		     const struct io_request *request)
{
	bool takes_turns = device_queue_is_serial(queue);

	if (!takes_turns)
		device_queue_submitted(queue);
	bool goes_on = metadata_walk_advance(fetcher->walk, fetcher->io->dataset);

	if (takes_turns)
		device_queue_submitted(queue);
	if (goes_on) {
		device_queue_add(queue, request, 1, true);
		return;
	}
	g_clear_pointer(&fetcher->walk, metadata_walk_free);
	fetcher->is_walking = false;
}

/* Does one step, in the file that the last one has left open if that is still the one. */
static void run_fill(struct fetcher *fetcher, struct io_request *request)
{
	struct io_task *task = request->task;
	struct source_file *source = task->source;
	struct byte_range rest = range_at(request->fetch.offset_bytes, request->fetch.size_bytes);

	if (!source || strcmp(source->path, task->path) != 0 ||
	    !store_handle_is_current(&source->stored, &source->status)) {
		g_clear_pointer(&task->source, source_file_free);
		source = task->source = source_file_find(fetcher->io, task->path);
	}
	request->fetch.size_bytes = 0;
	if (!source || !source->stored.version.id)
		return;
	auto_layout layout = layout_acquire(fetcher->layouts);
	struct device device = dataset_io_device(fetcher->io);
	struct byte_range step = log_gap(fetcher->io->store->log, source->stored.version, rest);

	step.end_bytes = MIN(step.begin_bytes + spare_step_bytes(&device), rest.end_bytes);
	request->fetch.offset_bytes = step.end_bytes;
	if (dataset_io_fill(source, layout, step))
		request->fetch.size_bytes = (uint32_t)(rest.end_bytes - step.end_bytes);
}

/* Readers' own reads pass the queue by, but not the meter. */
static int64_t spare_from_ns(void *context)
{
	struct dataset_io *io = ((struct fetcher *)context)->io;
	struct device device = dataset_io_device(io);

	if (!dataset_io_may_fill(io))
		return NEVER;
	return (io->meter.wanted_count ? monotonic_ns() : io->meter.wanted_at_ns) +
	       spare_idle_ns(&device);
}

static void run_on_device(void *context, struct device_queue *queue, struct io_request *request)
{
	if (request->kind == IO_FILL)
		run_fill(context, request);
	else
		(request->kind == IO_WALK ? run_walk : run_fetch)(context, queue, request);
}

/* Brings a file's inode and directory entry into the kernel's cache, or finds more that should be.
 */
static void run_lookup(void *context, struct device_queue *queue G_GNUC_UNUSED,
		       struct io_request *request)
{
	struct fetcher *fetcher = context;

	if (request->kind == IO_SUCCESSORS) {
		neighbours_visit_successors(fetcher->neighbours,
					    request->task ? request->task->source : NULL);
		return;
	}
	if (request->kind == IO_NEIGHBOURS) {
		neighbours_fill(fetcher->neighbours, request->task->path);
		return;
	}
	auto_layout layout = layout_acquire(fetcher->layouts);

	if (request->kind == IO_WALK) {
		/* Listings get ahead of a job side by side, and in the order of its needs. */
		if (listings_answer(fetcher->listings) ||
		    atomic_exchange(&fetcher->is_walking, true))
			return;
		fetcher->walk = metadata_walk_new(layout->manifest->files, layout->predictor,
						  fetcher->tuning);
		device_queue_add(fetcher->dataset_queue, request, 1, true);
	} else if (layout->sequence == request->sequence) {
		g_autofree char *path = path_of(fetcher, layout, request->fetch.container);

		if (path)
			neighbours_look_up(fetcher->neighbours, path);
	}
}

struct fetcher *fetcher_new(struct layout_slots *layouts, struct dataset_io *io,
			    const struct tuning *tuning, bool looks_up)
{
	struct fetcher *fetcher = g_new0(struct fetcher, 1);

	fetcher->layouts = layouts;
	fetcher->disks = &io->store->disks;
	fetcher->tuning = tuning;
	fetcher->io = io;
	fetcher->looks_up = looks_up;
	fetcher->lookups = device_queue_new(run_lookup, NULL, fetcher);
	fetcher->listings = listings_new(io, fetcher->lookups);
	fetcher->neighbours = neighbours_new(io, layouts, fetcher->lookups, fetcher->listings);
	fetcher->dataset_queue = device_queue_new(run_on_device, spare_from_ns, fetcher);
	for (uint32_t d = 0; d < fetcher->disks->count; d++)
		fetcher->disk_queues[d] = device_queue_new(run_on_device, NULL, fetcher);
	return fetcher;
}

void fetcher_free(struct fetcher *fetcher)
{
	/* The other queues' requests may be waiting for pieces in this one. */
	device_queue_stop(fetcher->io->reads);
	device_queue_free(fetcher->lookups);
	for (uint32_t d = 0; d < fetcher->disks->count; d++)
		device_queue_free(fetcher->disk_queues[d]);
	device_queue_free(fetcher->dataset_queue);
	neighbours_free(fetcher->neighbours);
	listings_free(fetcher->listings);
	g_clear_pointer(&fetcher->walk, metadata_walk_free);
	g_free(fetcher);
}

struct listings *fetcher_listings(const struct fetcher *fetcher)
{
	return fetcher->listings;
}

void fetcher_configure(struct fetcher *fetcher, const struct prefetch_setup *setup)
{
	struct dataset_io *io = fetcher->io;

	for (uint32_t d = 0; d < fetcher->disks->count; d++)
		device_queue_set_device(fetcher->disk_queues[d], &setup->store, 0);
	device_queue_set_device(fetcher->dataset_queue, &setup->dataset, 0);
	device_queue_set_device(fetcher->lookups, &setup->dataset,
				io->keeping != KEEPING_OFF && dataset_io_overlaps_files(io)
					? KEEPING_LOOKUP_WIDTH
					: device_depth(&setup->dataset));
}

static ssize_t open_source(struct io_task *task)
{
	return source_file_fd(task->source);
}

void fetcher_open_ahead(struct fetcher *fetcher, struct source_file *source)
{
	device_queue_add_task(fetcher->lookups, (struct io_task){ open_source, .source = source },
			      true);
}

/* A miss may also have been what turned keeping on. */
void fetcher_note_miss(struct fetcher *fetcher, const struct access *access)
{
	budget_note_miss(&fetcher->io->budget, access);
	device_queue_add(fetcher->dataset_queue, NULL, 0, false);
}

void fetcher_use_filling(struct fetcher *fetcher, uint64_t read_bytes)
{
	struct budget *budget = &fetcher->io->budget;
	bool was_allowed = budget_allows_filling(budget);

	budget_use_filling(budget, read_bytes);
	if (!was_allowed)
		device_queue_add(fetcher->dataset_queue, NULL, 0, false);
}

/* One plan on its way to the queues. */
struct dispatch {
	struct fetcher *fetcher;
	struct current_layout *layout;
	struct source_file *own; /* the file being read, or NULL */
	enum keep_reason reason; /* of its reader */
};

static void *queue_for(void *context, const struct io_request *request)
{
	const struct dispatch *dispatch = context;
	struct fetcher *fetcher = dispatch->fetcher;
	uint32_t disk_count = fetcher->disks->count;
	uint64_t backlog_bytes[MAX_STORE_DISKS];

	if (request->kind != IO_FETCH && request->kind != IO_FILL) {
		bool is_wanted = request->kind == IO_LOOKUP || request->kind == IO_WALK
					 ? fetcher->looks_up
					 : fetcher->io->keeping != KEEPING_OFF;

		return is_wanted && dataset_io_looks_ahead(fetcher->io) ? fetcher->lookups : NULL;
	}
	if (!request->fetch.in_store)
		return fetcher->dataset_queue;
	if (request->fetch.in_log) {
		owned(segment) segment =
			log_find_segment(fetcher->io->store->log, request->fetch.container);

		return segment ? queue_of_disk(fetcher, segment->disk) : NULL;
	}
	const struct fetch *fetch = &request->fetch;
	struct current_layout *layout = dispatch->layout;
	/* A window stays on one disk, where it needs one seek. */
	struct replica *replica = delivered_to(layout, fetch->serial, fetch->container);

	if (replica)
		return queue_of_disk(fetcher, replica->file->disk);
	for (uint32_t d = 0; disk_count > 1 && d < disk_count; d++)
		backlog_bytes[d] = device_queue_backlog_bytes(queue_of_disk(fetcher, d));
	replica =
		fetch->continues ? delivered_to(layout, fetch->serial - 1, fetch->container) : NULL;
	replica = replica
			  ?: generation_choose_replica(layout->generation, fetch->container,
						       fetch->serial,
						       disk_count > 1 ? backlog_bytes : NULL);
	if (!replica)
		return NULL;
	note_delivery(layout, fetch->serial, replica);
	return queue_of_disk(fetcher, replica->file->disk);
}

static bool is_serial(const void *queue)
{
	return device_queue_is_serial(queue);
}

static void add(void *context, void *queue, struct io_request *requests, uint32_t count, bool soon)
{
	const struct dispatch *dispatch = context;

	for (struct io_request *request = requests; request < requests + count; request++) {
		request->sequence = dispatch->layout->sequence;
		if (request->fetch.container != NONE || !dispatch->own)
			continue;
		bool goes_by_path = request->kind == IO_FILL || request->kind == IO_NEIGHBOURS;

		request->task = io_task_new(
			(struct io_task){ .source = goes_by_path ? NULL : dispatch->own,
					  .path = goes_by_path ? dispatch->own->path : NULL,
					  .reason = dispatch->reason });
	}
	device_queue_add(queue, requests, count, soon);
}

static void reader_enters(void *queue, uint32_t serial)
{
	device_queue_reader_enters(queue, serial);
}

static ssize_t finish_in_store(struct io_task *task)
{
	auto_fd to_close = -1;
	struct fetched_file file = segment_as_fetched(task->segment, &to_close);

	fetch_buffer_finish(task->context, &file, task->range);
	return 0;
}

/* The reader waits only for its own bytes, so a thread sees to the rest if they are to be held. */
static void submit_in_store(struct dataset_io *io, struct segment *segment, struct byte_range range)
{
	struct fetch_buffer *buffer = io->store->buffer;
	auto_fd to_close = -1;
	struct fetched_file file = segment_as_fetched(segment, &to_close);

	if (file.fd >= 0 && fetch_buffer_start(buffer, &file, range) && file.id &&
	    fetch_buffer_holds(buffer))
		device_queue_add_task(io->reads,
				      (struct io_task){ finish_in_store, buffer, .segment = segment,
							.range = range },
				      false);
}

static void submit(void *context, const struct fetch *fetch)
{
	const struct dispatch *dispatch = context;
	struct fetcher *fetcher = dispatch->fetcher;
	struct current_layout *layout = dispatch->layout;

	if (fetch->in_store) {
		owned(segment) segment = segment_of(fetcher, layout, fetch);

		if (segment)
			submit_in_store(fetcher->io, segment, range_of(fetch));
		return;
	}
	owned(source_file) source = source_of(fetcher, layout, fetch, dispatch->own);

	if (!source)
		return;
	struct byte_range range = range_at(fetch->offset_bytes, fetch->size_bytes);
	struct store_view view = source_file_view(source, layout, range);

	dataset_io_fetch(source, &view, range, dispatch->reason, false);
}

static void discard(void *context, const struct fetch *fetch)
{
	const struct dispatch *dispatch = context;
	struct replica *replica = delivered_to(dispatch->layout, fetch->serial, fetch->container);

	if (replica)
		segment_drop_pages(replica->file, range_of(fetch));
}

struct device_queue *fetcher_carry_out(struct fetcher *fetcher, struct current_layout *layout,
				       const struct plan *plan, struct source_file *own,
				       enum keep_reason reason)
{
	static const struct io_driver driver = { queue_for,	is_serial, add,
						 reader_enters, submit,	   discard };

	return dispatch_plan(&driver, &(struct dispatch){ fetcher, layout, own, reason },
			     layout->prefetcher, plan);
}

void fetcher_await(struct fetcher *fetcher, struct current_layout *layout, struct piece *piece)
{
	const struct store_map *map = layout->manifest->map;
	const struct copy *copy = piece->copy == NONE ? NULL : &map->copies[piece->copy];

	if (!piece->serial)
		return;
	piece->replica = copy ? delivered_to(layout, piece->serial, copy->segment) : NULL;
	if (!has_arrived(layout, piece->serial) && !copy)
		device_queue_await(fetcher->dataset_queue, piece->serial,
				   piece->offset_bytes + piece->size_bytes);
	else if (!has_arrived(layout, piece->serial) && piece->replica)
		device_queue_await(queue_of_disk(fetcher, piece->replica->file->disk),
				   piece->serial,
				   copy->offset_bytes + map->units->at[copy->unit].size_bytes);
	piece->has_arrived = has_arrived(layout, piece->serial);
}

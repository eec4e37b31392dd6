/* One read. */
#include "fs/base/clock.h"
#include "fs/serve/read/state.h"

/* One thread's working memory. */
struct scratch {
	struct route route;
	struct plan plan;
	uint8_t bytes[MAX_ROUTED_BYTES];
};

/* A file that has been read this far from its start is being read through. */
enum { READ_THROUGH_BYTES = 256 * 1024 };

static struct scratch *thread_scratch(void)
{
	static GPrivate key = G_PRIVATE_INIT(g_free);

	if (!g_private_get(&key))
		g_private_set(&key, g_new(struct scratch, 1));
	return g_private_get(&key);
}

/* Fills the buffer, by a route if there is one, and returns the count for the reply. */
static ssize_t fill_buffer(struct reading *reading, struct route *route)
{
	struct file_read *read = &reading->read;
	const struct read_request *request = reading->request;
	bool reads_dataset = false, have_arrived = true;
	uint32_t oldest_serial = 0;

	for (uint32_t i = 0; route && i < route->piece_count; i++) {
		struct piece *piece = &route->pieces[i];

		fetcher_await(reading->read_path->fetcher, reading->layout, piece);
		read->is_fetched |= piece->serial != 0;
		if (piece->has_arrived)
			oldest_serial = MIN(oldest_serial ?: UINT32_MAX, piece->serial);
		if (piece->copy == NONE)
			have_arrived &= piece->foreseen && piece->has_arrived;
		reads_dataset |= piece->copy == NONE;
	}
	read->is_fetched |= route && route->is_read_ahead;
	read->has_arrived = reads_dataset && have_arrived;
	read->view.pieces = route ? route->pieces : NULL;
	read->view.piece_count = route ? route->piece_count : 0;
	/* Only a file that the store knows has a size to rely on. */
	bool has_size = read->view.generation || read->view.version.id;
	size_t size_bytes = has_size ? reading->access.size_bytes : request->size_bytes;
	ssize_t count =
		dataset_io_read(read, range_at(request->offset_bytes, size_bytes), reading->buffer);

	/* The prefetcher has to hear of what the cache has lost, or it would never fetch that
	 * again. */
	if (read->use.was_lost)
		prefetcher_note_loss(reading->layout->prefetcher, oldest_serial);
	if (!has_size || count == (ssize_t)size_bytes || (count < 0 && !read->use.bytes))
		return count;
	/* The dataset does not agree with the store, and has to serve the whole read. */
	reading->access.file = NONE;
	read->view = (struct store_view){ .is_stale = true };
	read->use = (struct store_use){ 0 };
	return dataset_io_read(read, range_at(request->offset_bytes, request->size_bytes),
			       reading->buffer);
}

/* Returns the bytes that the dataset served. */
static uint64_t reply(const struct reading *reading, ssize_t count)
{
	uint64_t missed_bytes = reading_account(reading, (uint64_t)MAX(count, 0));

	reading->request->reply(reading->request->context, reading->buffer, count);
	if (count > 0)
		dataset_io_release(&reading->read,
				   range_at(reading->request->offset_bytes, (uint64_t)count),
				   reading->was_cached);
	return missed_bytes;
}

static void queue_populating(const struct reading *reading, const struct file_ranges *ranges,
			     enum populate_priority priority)
{
	struct read_path *read_path = reading->read_path;

	if (ranges->count)
		populator_add(read_path->populator, &read_path->store->validity,
			      reading->layout->manifest, ranges, priority,
			      reading->request->thread);
}

/* The stream must be locked. */
static struct prefetch_stream *prefetch_state_of(struct read_path *read_path,
						 const struct stream *stream)
{
	struct reader *reader = &read_path->readers[stream_slot(stream)];

	if (!reader->prefetch)
		reader->prefetch = prefetch_stream_new();
	else if (reader->stream_id != stream->id)
		prefetch_stream_restart(reader->prefetch);
	reader->stream_id = stream->id;
	return reader->prefetch;
}

static void look_ahead(struct reading *reading, struct stream *stream, struct plan *plan)
{
	if (!mutex_try(&stream->lock))
		return;
	bool planned = prefetcher_look_ahead(reading->layout->prefetcher,
					     prefetch_state_of(reading->read_path, stream), plan);

	mutex_unlock(&stream->lock);
	if (!planned)
		return;
	fetcher_carry_out(reading->read_path->fetcher, reading->layout, plan, NULL,
			  KEEP_FOR_READER);
	queue_populating(reading, &plan->ranges, POPULATE_SOON);
}

static uint64_t run_bytes(const struct run *run)
{
	uint64_t begin_bytes = run->begin_bytes, end_bytes = run->end_bytes;

	return end_bytes - MIN(begin_bytes, end_bytes);
}

/* Says what kind of read it is. The stream must be locked, and have been told of it. */
static void classify(struct reading *reading, const struct stream *stream)
{
	struct file_reader *file = reading->file;
	const struct run *run = &file->recorded.run;
	struct access *access = &reading->access;
	struct file_read *read = &reading->read;
	uint64_t end_bytes =
		atomic_exchange(&file->end_bytes, access->offset_bytes + access->size_bytes);

	access->idle_ns = stream->idle_ns;
	read->use.log.seeks = run_bytes(run) <= access->size_bytes;
	if (read->use.log.seeks)
		reading->gap_bytes = access->offset_bytes >= end_bytes
					     ? (int64_t)(access->offset_bytes - end_bytes)
					     : -1;
	if (stream_may_be_backup(stream))
		read->reason = KEEP_FOR_BACKUP;
	else if (access->is_scan || (!run->begin_bytes && run_bytes(run) > READ_THROUGH_BYTES))
		read->reason = KEEP_FOR_SCAN;
	access->may_fill = read->view.version.id && read->reason == KEEP_FOR_READER &&
			   !read->view.is_held_back &&
			   reading->read_path->io->keeping != KEEPING_OFF;
	/* A download needs no reading ahead, and what is fetched needs somewhere to go. */
	if ((source_file_traits(file->source) & (FS_REMOTE | FS_STREAMS)) == FS_REMOTE &&
	    (read->view.version.id || file_is_unproven(&file->source->status))) {
		access->run_bytes = run_bytes(run);
		access->ahead_to_bytes = &file->ahead_to_bytes;
	}
}

/* Starts the plan's I/O, and reads by the route. */
static ssize_t read_planned(struct reading *reading, struct scratch *scratch)
{
	struct read_path *read_path = reading->read_path;
	struct file_reader *file = reading->file;
	const struct plan *plan = &scratch->plan;

	/* A fetch may outlast the reader's descriptor. */
	for (uint32_t i = 0; i < plan->urgent.count && file->fd >= 0; i++)
		if (plan->urgent.items[i].container == NONE)
			source_file_adopt_fd(file->source, file->fd);
	/* Or a spare request might start in the moment before this read does. */
	if (plan->spare_count)
		read_path->io->meter.wanted_at_ns = monotonic_ns();
	struct device_queue *queue = fetcher_carry_out(read_path->fetcher, reading->layout, plan,
						       file->source, reading->read.reason);

	/* This goes before the read, so that populating happens while the reader waits for the
	 * sweep. */
	if (reading->access.may_populate && reading->access.file != NONE &&
	    !reading->access.is_scan) {
		struct file_ranges ranges;

		prefetcher_populate_preload(reading->layout->prefetcher, reading->access.file,
					    read_path->watch_phase, &file->preload_progress,
					    &ranges);
		queue_populating(reading, &ranges, POPULATE_LATER);
	}
	ssize_t count = fill_buffer(reading, &scratch->route);

	if (queue)
		device_queue_reader_leaves(queue);
	return count;
}

static void serve_reader(struct reading *reading, struct scratch *scratch)
{
	struct read_path *read_path = reading->read_path;
	struct access *access = &reading->access;
	const struct file_read *read = &reading->read;

	/* All readers share this line of memory, so it is written seldom. */
	if (!read_path->io->last_reader)
		read_path->io->last_reader = reading->request->thread ?: -1;
	access->may_populate = file_reader_admit_populating(reading->file);
	access->is_kept = read->view.version.id &&
			  range_is_empty(store_gap(
				  &read->view, range_at(access->offset_bytes, access->size_bytes)));
	if (access->is_kept)
		access->in_log =
			log_locate(read_path->store->log, read->view.version, access->offset_bytes);
	struct stream *stream = recorder_begin_read(read_path->recorder, reading->request->thread);
	struct prefetch_stream *prefetch = prefetch_state_of(read_path, stream);

	reading->reader = &read_path->readers[stream_slot(stream)];
	access->is_scan = recorder_add_read(read_path->recorder, stream, &reading->file->recorded,
					    access->offset_bytes, access->size_bytes,
					    prefetch_stream_hides_reads(prefetch));
	classify(reading, stream);
	if (access->size_bytes)
		prefetcher_route(reading->layout->prefetcher, prefetch, access, &scratch->route,
				 &scratch->plan);
	mutex_unlock(&stream->lock);
	reading_estimate(reading, run_bytes(&reading->file->recorded.run));

	ssize_t count =
		access->size_bytes ? read_planned(reading, scratch) : fill_buffer(reading, NULL);

	recorder_end_read(stream);
	if (reply(reading, count) && access->may_fill && !access->is_kept)
		fetcher_note_miss(read_path->fetcher, access);
	if (read->use.log.filled_bytes)
		fetcher_use_filling(read_path->fetcher, read->use.log.filled_bytes);
	if (access->size_bytes && !access->is_scan && access->file != NONE) {
		queue_populating(reading, &scratch->plan.ranges, POPULATE_SOON);
		look_ahead(reading, stream, &scratch->plan);
	}
}

void file_reader_read(struct file_reader *file, const struct read_request *request)
{
	struct read_path *read_path = file->read_path;
	auto_layout layout = layout_acquire(read_path->layouts);
	struct scratch *scratch = thread_scratch();
	g_autofree uint8_t *oversized =
		request->size_bytes > MAX_ROUTED_BYTES ? g_malloc(request->size_bytes) : NULL;
	struct reading reading = {
		.read_path = read_path,
		.file = file,
		.request = request,
		.layout = layout,
		.access = { .file_key = file->source->key, .offset_bytes = request->offset_bytes },
		.read = { .source = file->source,
			  .fd = file->fd,
			  .use.is_cached = file->is_cached },
		.buffer = oversized ?: scratch->bytes,
		.began_ns = monotonic_ns(),
	};
	struct access *access = &reading.access;
	struct store_view *view = &reading.read.view;

	*view = file_reader_admit(file, layout,
				  range_at(request->offset_bytes, request->size_bytes));
	view->takes_any_copy = read_path->io->store_is_faster;
	access->file = view->generation ? view->number : NONE;
	access->file_bytes = view->generation || view->version.id
				     ? view->file_bytes
				     : file->source->status.stamp.size_bytes;
	if (access->offset_bytes < access->file_bytes)
		access->size_bytes = (uint32_t)MIN(request->size_bytes,
						   access->file_bytes - access->offset_bytes);

	if (oversized) {
		reading_estimate(&reading, 0);
		reply(&reading, fill_buffer(&reading, NULL));
	} else if (populator_owns_thread(read_path->populator, request->thread)) {
		if (!prefetcher_route_populating(layout->prefetcher, access, &scratch->route))
			populator_cancel(read_path->populator, POPULATE_LATER);
		reading_estimate(&reading, 0);
		reply(&reading, fill_buffer(&reading, &scratch->route));
	} else {
		serve_reader(&reading, scratch);
	}
}

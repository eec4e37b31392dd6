#include "fs/serve/io/dataset_io.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/io.h"

enum {
	/* What the kernel asks of a FUSE daemon at once, at the least. */
	PIECE_BYTES = 128 * 1024,
	LEAST_READ_THREADS = 8,
	LEAST_ROOM_TO_FILL_BYTES = 2 << 20,
};

struct dataset_io *dataset_io_new(const struct dataset *dataset, struct store *store,
				  int64_t metadata_ttl_ns)
{
	struct dataset_io *io = g_new0(struct dataset_io, 1);

	io->dataset = dataset;
	io->store = store;
	io->vouched_epoch = NONE;
	io->metadata_ttl_ns = metadata_ttl_ns;
	io->reads = device_queue_new(NULL, NULL, NULL);
	io->bare_cache = bare_cache_new();
	budget_init(&io->budget);
	return io;
}

void dataset_io_free(struct dataset_io *io)
{
	device_queue_free(io->reads);
	for (size_t i = 0; i < HELD_FILES; i++)
		store_close_file(&io->held_files[i]);
	bare_cache_free(io->bare_cache);
	g_free(io);
}

void dataset_io_configure(struct dataset_io *io, const struct prefetch_setup *setup,
			  enum keeping keeping, bool store_is_faster)
{
	const struct device *device = &setup->dataset;

	/* Twice what fills the link, so that a faster one shows. */
	double width = MAX(2 * device_latency_bytes(device) / PIECE_BYTES, LEAST_READ_THREADS);

	io->latency_s = device->latency_s;
	io->access_s = device->access_s;
	io->bytes_per_s = device->bytes_per_s;
	io->store_is_faster = store_is_faster;
	if (keeping != KEEPING_IF_SLOW || io->keeping != KEEPING_ON)
		io->keeping = keeping;
	log_configure(io->store->log, &(struct log_setup){ keeping != KEEPING_OFF, *device });
	device_queue_set_device(io->reads, device,
				dataset_io_overlaps_files(io) ? (uint32_t)MIN(width, UINT16_MAX)
							      : 1);
}

/* Whether pages may be taken out of the dataset's cache. Those that it had without huddlefs are
 * another program's, and on a share they would have to be downloaded again. */
static bool owns_pages(const struct dataset_io *io, bool were_cached)
{
	return !were_cached && !bare_cache_is_blind(io->bare_cache);
}

/* `was_lost` is as for read_cached(), or NULL if the range was not fetched ahead. */
static ssize_t read_metered(struct dataset_io *io, const struct fetched_file *file,
			    struct byte_range range, uint8_t *into, struct metered_read *metered,
			    bool *was_lost)
{
	meter_begin(&io->meter, metered);
	ssize_t count = fetch_buffer_read(io->store->buffer, file, range, into, was_lost);
	enum keeping undecided = KEEPING_IF_SLOW;

	if (meter_end(&io->meter, metered, (uint64_t)MAX(count, 0)) && io->keeping == undecided)
		atomic_compare_exchange_strong(&io->keeping, &undecided, KEEPING_ON);
	return count;
}

/* Hands a claimed extent its bytes, which it takes, if all have come and the file is unchanged. */
static void deliver(struct source_file *source, int fd, struct held_extent *claim, uint8_t *bytes,
		    ssize_t count, struct byte_range range)
{
	if (count != (ssize_t)range_bytes(range) ||
	    !source_file_is_current(source, fd, source->stored.version.id))
		g_clear_pointer(&bytes, g_free);
	log_deliver(source->io->store->log, claim,
		    bytes ? g_bytes_new_take(bytes, range_bytes(range)) : NULL);
}

/* Reads into the log what that still lacks of a piece. */
static ssize_t read_piece(struct io_task *piece)
{
	struct source_file *source = piece->source;
	struct metered_read metered = { piece->seeks, .is_spare = piece->reason == KEEP_FOR_FILL };
	int fd = source_file_fd(source);
	ssize_t total = MIN(fd, 0);
	/* Read-ahead would still be under way when the reader goes elsewhere. */
	bool is_download = source_file_traits(source) & FS_STREAMS;

	if (is_download)
		posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
	for (struct byte_range gap = piece->range; total >= 0 && !range_is_empty(gap);
	     gap = (struct byte_range){ gap.end_bytes, piece->range.end_bytes }) {
		struct held_extent *claim = log_claim(source->io->store->log,
						      source->stored.version, &gap, piece->reason);

		if (!claim)
			break;
		uint8_t *bytes = g_malloc(range_bytes(gap));
		ssize_t count = read_metered(source->io, &(struct fetched_file){ .fd = fd }, gap,
					     bytes, &metered, NULL);

		deliver(source, fd, claim, bytes, count, gap);
		if (source->io->drops_pages && owns_pages(source->io, piece->was_cached))
			drop_range(fd, gap.begin_bytes, range_bytes(gap));
		total = count == (ssize_t)range_bytes(gap) ? total + count
			: count < 0			   ? count
							   : -ENODATA;
		metered.seeks = false;
	}
	if (is_download)
		posix_fadvise(fd, 0, 0, POSIX_FADV_NORMAL);
	return total;
}

/* Has threads read a gap side by side, or on a serial device one thread read it in order. */
static void queue_pieces(struct io_task model, struct byte_range gap)
{
	struct dataset_io *io = model.source->io;
	struct device device = dataset_io_device(io);
	uint64_t most_bytes = device_is_serial(&device) ? gap.end_bytes + PIECE_BYTES : PIECE_BYTES;

	for (uint64_t at = gap.begin_bytes; at < gap.end_bytes; at = model.range.end_bytes) {
		model.range = (struct byte_range){ at, MIN(at - at % PIECE_BYTES + most_bytes,
							   gap.end_bytes) };
		device_queue_add_task(io->reads, model, false);
		model.seeks = false;
	}
}

/* Returns whether the dataset has most of the range cached. `fd` is as in bare_cache.h. */
static bool note_fetch(const struct source_file *source, int fd, struct byte_range range)
{
	uint64_t missing_bytes = bare_cache_fetching(source->io->bare_cache, source, fd, range);

	source->io->traffic_bytes += missing_bytes;
	return 2 * missing_bytes < range_bytes(range);
}

static void hold_version(const struct source_file *source, uint64_t id)
{
	struct dataset_io *io = source->io;
	struct store_handle handle = store_share_file(&source->stored);

	mutex_lock(&io->lock);
	struct store_handle replaced = io->held_files[id % HELD_FILES];

	io->held_files[id % HELD_FILES] = handle;
	mutex_unlock(&io->lock);
	store_close_file(&replaced);
}

/* What goes into the log is held there. */
struct fetched_file dataset_io_begin_fetch(struct source_file *source,
					   const struct store_view *view, struct byte_range range)
{
	const struct dataset_io *io = source->io;
	int fd = source_file_fd(source);

	if (!owns_pages(io, note_fetch(source, fd, range)) || io->keeping == KEEPING_ON ||
	    !view->fetched_id || !fetch_buffer_holds(io->store->buffer))
		return (struct fetched_file){ .fd = fd };
	hold_version(source, view->fetched_id);
	return source_file_as_fetched(source, fd, view->fetched_id);
}

static ssize_t finish_fetch(struct io_task *task)
{
	struct fetched_file file =
		source_file_as_fetched(task->source, task->source->fd, task->fetched_id);

	fetch_buffer_finish(task->source->io->store->buffer, &file, task->range);
	return 0;
}

/* Returns false if it has only given advice, which no task waits for. */
static bool fetch_into_buffer(struct io_task model, const struct store_view *view,
			      struct byte_range gap)
{
	struct dataset_io *io = model.source->io;
	struct fetched_file file = dataset_io_begin_fetch(model.source, view, gap);

	if (file.fd < 0 || !fetch_buffer_start(io->store->buffer, &file, gap))
		return true;
	if (!file.id)
		return false;
	model.run = finish_fetch;
	model.range = gap;
	model.fetched_id = file.id;
	device_queue_add_task(io->reads, model, false);
	return true;
}

ssize_t dataset_io_fetch(struct source_file *source, const struct store_view *view,
			 struct byte_range range, enum keep_reason reason, bool waits)
{
	struct dataset_io *io = source->io;
	bool takes_advice = source_file_takes_advice(source);
	bool goes_to_log =
		source->stored.version.id &&
		(io->keeping == KEEPING_ON || !takes_advice || reason == KEEP_FOR_WARMING);
	/* Another open would empty the cache, and without a cache advice is only read twice. */
	bool advises = takes_advice || (file_is_unproven(&source->status) && source->fd >= 0 &&
					has_page_cache(source->fd));
	struct task_batch batch = { 0 };
	/* The reader's own read is the seek of what is fetched around it. */
	struct io_task model = { read_piece, .source = source, .reason = reason,
				 .seeks = waits && !takes_advice && reason == KEEP_FOR_READER,
				 .batch = waits ? &batch : NULL };
	uint64_t end_bytes = 0, advised_to_bytes = 0;

	range.end_bytes = MIN(range.end_bytes, source->status.stamp.size_bytes);
	for_each_gap(gap, view, range) {
		if (!end_bytes && !takes_advice && reason != KEEP_FOR_WARMING &&
		    !budget_allows_fetch(&io->budget))
			break;
		if (reason != KEEP_FOR_FILL)
			io->meter.wanted_at_ns = monotonic_ns();
		if (goes_to_log) {
			int fd = advises ? source_file_fd(source) : source->fd;

			model.was_cached = note_fetch(source, fd, gap);
			if (advises)
				advise_range(fd, gap.begin_bytes, range_bytes(gap));
			queue_pieces(model, gap);
		} else if (advises && !fetch_into_buffer(model, view, gap)) {
			advised_to_bytes = gap.end_bytes;
		}
		end_bytes = gap.end_bytes;
	}
	if (waits && advised_to_bytes)
		await_range(source_file_fd(source), advised_to_bytes);
	return task_batch_await(&batch);
}

bool dataset_io_may_fill(struct dataset_io *io)
{
	return io->keeping == KEEPING_ON && budget_allows_filling(&io->budget) &&
	       log_size(io->store->log).free_bytes >= LEAST_ROOM_TO_FILL_BYTES;
}

bool dataset_io_fill(struct source_file *source, const struct current_layout *layout,
		     struct byte_range range)
{
	struct store_view view = source_file_view(source, layout, range);
	ssize_t count = source->stored.version.id
				? dataset_io_fetch(source, &view, range, KEEP_FOR_FILL, true)
				: -ESTALE;

	if (count > 0)
		budget_pay_for_filling(&source->io->budget, (uint64_t)count);
	return count >= 0;
}

static ssize_t read_directly(struct file_read *read, int fd, struct byte_range range, uint8_t *into)
{
	bool takes_advice = source_file_takes_advice(read->source);
	struct metered_read metered = { .seeks = read->use.log.seeks &&
						 !(read->is_fetched && takes_advice) };
	struct fetched_file file = source_file_as_fetched(read->source, fd, read->view.fetched_id);
	ssize_t count =
		read_metered(read->source->io, &file, range, into, &metered,
			     read->has_arrived && takes_advice ? &read->use.was_lost : NULL);

	read->direct_bytes += (uint64_t)MAX(count, 0);
	read->direct_ns += monotonic_ns() - metered.began_ns;
	return count;
}

/* Reads the start of a range into the log, if that is to keep it. */
static void read_and_keep(struct file_read *read, int fd, struct byte_range range)
{
	struct dataset_io *io = read->source->io;
	struct held_extent *claim =
		io->keeping == KEEPING_ON || read->view.is_pinned
			? log_claim(io->store->log, read->view.version, &range, read->reason)
			: NULL;

	if (!claim)
		return;
	uint8_t *bytes = g_malloc(range_bytes(range));

	deliver(read->source, fd, claim, bytes, read_directly(read, fd, range, bytes), range);
}

/* Reads a part of a range whose start the store has failed to serve. */
static ssize_t read_missed(struct file_read *read, struct byte_range range, uint8_t *into)
{
	struct dataset_io *io = read->source->io;
	int fd = read->fd >= 0 ? read->fd : source_file_fd(read->source);

	if (fd < 0)
		return fd;
	struct byte_range gap = store_gap(&read->view, range);
	bool was_undecided = io->keeping == KEEPING_IF_SLOW;

	if (gap.begin_bytes == range.begin_bytes)
		read_and_keep(read, fd, gap);
	else /* a copy is damaged, or a fetch has just come to it */
		gap = range;
	ssize_t count = read->view.version.id
				? (ssize_t)store_read(&read->view, range, into, &read->use)
				: 0;

	if (count)
		return count;
	count = read_directly(read, fd, gap, into);
	if (was_undecided && io->keeping == KEEPING_ON)
		read_and_keep(read, fd, gap);
	return count;
}

ssize_t dataset_io_read(struct file_read *read, struct byte_range range, uint8_t *into)
{
	ssize_t total = 0;

	for (ssize_t count = 1; count && !range_is_empty(range); total += count) {
		count = (ssize_t)store_read(&read->view, range, into + total, &read->use)
				?: read_missed(read, range, into + total);
		if (count < 0)
			return count;
		range.begin_bytes += (uint64_t)count;
		read->use.log.seeks = false;
	}
	return total;
}

void dataset_io_release(const struct file_read *read, struct byte_range range, bool was_cached)
{
	const struct source_file *source = read->source;
	int fd = read->fd >= 0 ? read->fd : source->fd;

	/* The mount's cache keeps an unproven file only until the next open. */
	if (!read->use.is_cached || !read->direct_bytes || file_is_unproven(&source->status))
		return;
	if (!fetch_buffer_release(source->io->store->buffer, read->view.fetched_id, range) &&
	    source->io->drops_pages && owns_pages(source->io, was_cached))
		drop_range(fd, range.begin_bytes, range_bytes(range));
}

/* What a read adds to the stats. */
#include "fs/base/clock.h"
#include "fs/serve/read/read_ahead.h"
#include "fs/serve/read/state.h"

/* Less is not worth a search among the costly files. */
#define LEAST_RANKED_NS NS_PER_MS
/* A lookup or an open has no pages to set up and fill. */
#define EMPTY_TRIP_S (TRIP_S / 4)

static enum miss_cause cause_of_miss(const struct reading *reading)
{
	const struct access *access = &reading->access;
	const struct manifest *manifest = reading->layout->manifest;
	const struct unit_table *units = manifest->units;
	struct dataset_io *io = reading->read_path->io;
	const char *path = reading->file->recorded.path;

	if (reading->read.view.is_stale)
		return MISS_CHANGED;
	if (reading->access.is_scan)
		return MISS_SCAN;
	if (path && io->keeping != KEEPING_OFF && log_lacked_room(io->store->log, path))
		return MISS_NO_ROOM;
	if (access->file == NONE || !manifest->number)
		return MISS_NEW;
	uint32_t unit = units_seek(units, access->file, access->offset_bytes);

	if (unit == units_of_file(units, access->file).end ||
	    units->at[unit].offset_bytes > access->offset_bytes || reading->read.use.log.new_bytes)
		return MISS_NEW;
	return io->store->lacks_room &&
			       prefetcher_any_copy(reading->layout->prefetcher, unit) == NONE
		       ? MISS_NO_ROOM
		       : MISS_FASTER;
}

/* The mount's own read-ahead has made the request, so it shows which kind the kernel would have
 * done: ahead of a run, by twice its length, or around a page fault. */
static struct byte_range bare_window(struct byte_range range, uint64_t run_bytes)
{
	uint64_t size_bytes = range_bytes(range);

	if (run_bytes > size_bytes) {
		range.end_bytes += MIN(2 * run_bytes, 2 * USUAL_READ_AHEAD_BYTES);
	} else if (size_bytes == kernel_read_ahead_bytes((unsigned)getpagesize())) {
		range.begin_bytes -=
			MIN(range.begin_bytes, (USUAL_READ_AHEAD_BYTES - size_bytes) / 2);
		range.end_bytes = range.begin_bytes + USUAL_READ_AHEAD_BYTES;
	}
	return range;
}

void reading_estimate(struct reading *reading, uint64_t run_bytes)
{
	const struct file_reader *file = reading->file;
	const struct access *access = &reading->access;
	struct read_path *read_path = reading->read_path;
	struct device device = dataset_io_device(read_path->io);
	struct bare_read bare = { range_at(access->offset_bytes, access->size_bytes),
				  .is_direct = !file->is_cached };

	reading->bare_s =
		device_read_s(&device, run_bytes > access->size_bytes ? 0 : -1, access->size_bytes);
	bool is_sampled = (!reading->reader || access->may_populate) &&
			  prefetcher_sample(reading->layout->prefetcher, access, &device,
					    read_path->watch_phase, &reading->bare_s);

	if (is_sampled && reading->bare_s <= 0)
		return;
	bare.window = is_sampled ? bare.range : bare_window(bare.range, run_bytes);
	bare.window.end_bytes = MIN(bare.window.end_bytes, access->file_bytes);
	bare_cache_read(read_path->io->bare_cache, file->source,
			file->fd >= 0 ? file->fd : file->source->fd, &bare);
	reading->was_fetched = bare.is_fetched;
	reading->was_cached = bare.is_cached;
	if (!bare.missing_bytes)
		reading->bare_s = 0;
	else if (!is_sampled)
		reading->bare_s = device_read_s(&device, bare.gap_bytes, bare.missing_bytes);
}

/* By what a miss is measured to cost, whatever the device is said to be. */
static void judge_fetching(const struct reading *reading, uint64_t size_bytes, int64_t waited_ns)
{
	struct dataset_io *io = reading->read_path->io;
	struct device device = dataset_io_device(io);
	double latency_s = io->meter.latency_s;

	if (latency_s <= 0)
		return;
	device.access_s *= latency_s / device.latency_s;
	device.latency_s = latency_s;
	budget_judge_read(&io->budget, (double)waited_ns / NS_PER_S / latency_s,
			  device_read_s(&device, reading->gap_bytes, size_bytes) / latency_s);
}

void read_path_charge(struct read_path *read_path, pid_t thread, struct file_reader *file,
		      struct charge charge, int64_t bare_ns)
{
	bool has_bytes = charge.store_bytes || charge.missed_bytes;

	/* Nobody waits for the populator. For others, the bare dataset does not cost the trip, and
	 * the daemon's clock does not see it. */
	charge.is_populated = populator_owns_thread(read_path->populator, thread);
	if (charge.is_populated && !has_bytes)
		return;
	charge.saved_ns = bare_ns - charge.waited_ns;
	if (!charge.is_populated)
		charge.saved_ns -= (int64_t)((has_bytes ? TRIP_S : EMPTY_TRIP_S) * NS_PER_S);
	if (file) {
		charge.path = file->recorded.path;
		charge.file_key = file->source->key;
		file->unranked_ns += charge.waited_ns;
		if (file->unranked_ns >= LEAST_RANKED_NS)
			charge.file_ns = atomic_exchange(&file->unranked_ns, 0);
	}
	waiting_charge(read_path->waiting, populator_works_for(read_path->populator, thread),
		       &charge);
}

uint64_t reading_account(const struct reading *reading, uint64_t size_bytes)
{
	const struct file_read *read = &reading->read;
	const struct store_use *use = &read->use;
	struct charge charge = { .store_bytes = MIN(use->bytes - use->log.new_bytes, size_bytes) };
	int64_t bare_ns = (int64_t)(reading->bare_s * NS_PER_S);

	reading->read_path->store->served_bytes += charge.store_bytes;
	charge.missed_bytes = size_bytes - charge.store_bytes;
	if (charge.missed_bytes) {
		charge.cause = cause_of_miss(reading);
		reading->read_path->io->missed_bytes += charge.missed_bytes;
	}
	if (use->was_lost)
		reading->read_path->io->lost_bytes += size_bytes;
	/* The requests of one reader overlap, and it waits only once. */
	if (reading->reader) {
		int64_t now_ns = monotonic_ns();
		int64_t replied_ns = atomic_exchange(&reading->reader->replied_ns, now_ns);

		charge.waited_ns = MAX(now_ns - MAX(reading->began_ns, replied_ns), 0);
	}
	if (!read->is_fetched && !reading->was_fetched) {
		reading->read_path->io->traffic_bytes += read->direct_bytes;
		/* A read that huddlefs has done nothing for needs no model, and saves nothing. */
		if (read->direct_bytes >= size_bytes)
			bare_ns = MIN(read->direct_ns, charge.waited_ns);
	}
	read_path_charge(reading->read_path, reading->request->thread, reading->file, charge,
			 bare_ns);
	if (reading->reader && !source_file_takes_advice(read->source) &&
	    (charge.missed_bytes || use->log.filled_bytes))
		judge_fetching(reading, size_bytes, charge.waited_ns);
	return charge.missed_bytes;
}

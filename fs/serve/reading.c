/* What a read adds to the stats. */
#include "fs/serve/reading.h"

#include "fs/base/clock.h"

static enum miss_cause cause_of_miss(const struct reading *reading)
{
	const struct keeper_read *others = &reading->others;
	const struct access *access = &reading->access;
	const struct server *server = reading->server;
	const char *path = reading->file->recorded.path;

	if (served_file_is_stale(reading->file, access, others->local.version))
		return MISS_CHANGED;
	if (reading->is_scan)
		return MISS_SCAN;
	if (path && server->keeper->keeping != KEEPING_OFF &&
	    kept_lacked_room(server->keeper->kept, path))
		return MISS_NO_ROOM;
	if (access->file == NONE || !reading->slot->service->generation->manifest->number)
		return MISS_NEW;
	const struct unit_table *units = reading->slot->service->generation->manifest->units;
	uint32_t unit = units_seek(units, access->file, access->offset_bytes);

	if (unit == units_of_file(units, access->file).end ||
	    units->at[unit].offset_bytes > access->offset_bytes || others->use.new_bytes)
		return MISS_NEW;
	return server->lacks_room &&
			       prefetcher_any_copy(reading->slot->service->prefetcher, unit) == NONE
		       ? MISS_NO_ROOM
		       : MISS_FASTER;
}

/* The requests of one reader overlap, and it waits only once. */
static int64_t own_waiting_ns(const struct reading *reading, int64_t now_ns)
{
	int64_t replied_ns = atomic_exchange(&reading->reader->replied_ns, now_ns);

	return MAX(now_ns - MAX(reading->began_ns, replied_ns), 0);
}

static double bare_s_of(const struct reading *reading, uint64_t size_bytes)
{
	const struct keeper_read *others = &reading->others;
	struct device device = keeper_device(reading->server->keeper);

	/* One that huddlefs has done nothing for needs no model. */
	if (others->direct_bytes >= size_bytes && !others->is_fetched)
		return (double)others->direct_ns / NS_PER_S;
	struct sample sample = { .read_count = 1 };

	if (!reading->reader || reading->access.may_populate)
		sample = prefetcher_sample(reading->slot->service->prefetcher, &reading->access,
					   reading->server->watch_phase);
	return sample.read_count *
	       bare_read_s(&device, sample.continues ? 0 : reading->gap_bytes, size_bytes);
}

/* By what a miss is measured to cost, whatever the device is said to be. */
static void judge_fetching(const struct reading *reading, uint64_t size_bytes, int64_t waited_ns)
{
	struct keeper *keeper = reading->server->keeper;
	struct device device = keeper_device(keeper);
	double latency_s = keeper->meter.latency_s;

	if (latency_s <= 0)
		return;
	device.access_s *= latency_s / device.latency_s;
	device.latency_s = latency_s;
	backoff_note_read(&keeper->backoff, (double)waited_ns / NS_PER_S / latency_s,
			  bare_read_s(&device, reading->gap_bytes, size_bytes) / latency_s);
}

uint64_t reading_account(const struct reading *reading, uint64_t size_bytes)
{
	struct server *server = reading->server;
	const struct keeper_read *others = &reading->others;
	uint64_t store_bytes = MIN(
		reading->copied_bytes + others->local_bytes - others->use.new_bytes, size_bytes);
	double bare_s = bare_s_of(reading, size_bytes);

	server->store_bytes += store_bytes;
	if (store_bytes < size_bytes)
		server->waiting.missed_bytes[cause_of_miss(reading)] += size_bytes - store_bytes;
	if (!reading->reader) {
		server->waiting.bare_ns += (int64_t)(bare_s * NS_PER_S);
		return size_bytes - store_bytes;
	}
	int64_t waited_ns = own_waiting_ns(reading, monotonic_ns());

	waiting_add(&server->waiting, waited_ns, (int64_t)(bare_s * NS_PER_S));
	served_file_charge(server, reading->file, waited_ns);
	if (!origin_takes_advice(others->origin) &&
	    (store_bytes < size_bytes || others->use.filled_bytes))
		judge_fetching(reading, size_bytes, waited_ns);
	return size_bytes - store_bytes;
}

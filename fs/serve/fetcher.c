#include "fs/serve/fetcher.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/serve/delivery.h"
#include "fs/serve/scout.h"
#include "fs/store/format.h"
#include "fs/store/source.h"

/* The most that is sure to be one request, where each page is a segment of its own. */
enum { PIECE_BYTES = 126 * PAGE_BYTES };

/* Long enough for a request to have reached the device. */
#define HEAD_START_NS (500 * NS_PER_US)

struct fetcher {
	struct current *current;
	struct store *store;
	const struct dataset *dataset;
	struct lane *lookups; /* NULL if none are done */
	struct scout *scout;  /* for the one errand that scouts */
	struct lane *dataset_lane;
	struct lane *disk_lanes[MAX_STORE_DISKS];
};

/* Which disk the dataset shares is not settled at the mount: it may arrive later. */
static struct lane *lane_of_disk(const struct fetcher *fetcher, uint32_t disk)
{
	return fetcher->store->disks[disk].filesystem == dataset_device(fetcher->dataset)
		       ? fetcher->dataset_lane
		       : fetcher->disk_lanes[disk];
}

/* `file_fd` is the file being read. A descriptor that had to be opened is also put in `own_fd`. */
static int open_container(struct fetcher *fetcher, struct generation *generation,
			  const struct fetch *fetch, int file_fd, int *own_fd)
{
	if (fetch->container == NONE)
		return file_fd;
	if (!fetch->in_store) {
		const char *path = validity_record(generation->validity, fetch->container).path;

		return *own_fd = source_open(fetcher->dataset, path);
	}
	struct replica *replica = delivery_replica(generation, fetch->serial, fetch->container);

	if (!replica)
		return -ENOENT;
	fetcher->store->disks[replica->disk].bytes_read += fetch->size_bytes;
	return generation_open_replica(generation, replica);
}

static uint64_t file_offset(const struct fetch *fetch)
{
	return fetch->offset_bytes + (fetch->in_store ? SEGMENT_HEADER_BYTES : 0);
}

/* Keeps two pieces under way, sent one at a time: the device never idles, nor has a choice. */
static void request_in_order(struct lane *lane, int fd, const struct fetch *fetch)
{
	uint64_t count = (fetch->size_bytes + PIECE_BYTES - 1) / PIECE_BYTES;
	uint64_t header_bytes = file_offset(fetch) - fetch->offset_bytes,
		 begin_bytes = fetch->offset_bytes;

	for (uint64_t i = 1; i <= count; i++) {
		uint64_t end_bytes = fetch->offset_bytes + fetch->size_bytes * i / count;

		range_request(fd, header_bytes + begin_bytes, end_bytes - begin_bytes);
		lane_advanced(lane, end_bytes);
		if (i > 1)
			range_await(fd, header_bytes + begin_bytes);
		else if (!range_is_cached(fd, header_bytes + end_bytes))
			sleep_ns(HEAD_START_NS);
		begin_bytes = end_bytes;
	}
}

static void run_fetch(struct fetcher *fetcher, struct lane *lane, const struct errand *errand)
{
	const struct fetch *fetch = &errand->fetch;
	auto_slot slot = current_acquire(fetcher->current);
	auto_fd own_fd = -1;
	int fd = -1;

	if (slot->turn == errand->turn &&
	    (errand->urgent || planner_claim(slot->generation->planner, fetch->serial)))
		fd = open_container(fetcher, slot->generation, fetch, errand->fd, &own_fd);
	if (fd >= 0 && lane_is_serial(lane))
		request_in_order(lane, fd, fetch);
	else if (fd >= 0)
		range_request(fd, file_offset(fetch), fetch->size_bytes);
	lane_started(lane);
	if (fd < 0)
		return;
	range_await(fd, file_offset(fetch) + fetch->size_bytes);
	delivery_mark_arrived(slot->generation, fetch->serial);
}

/* It takes turns with the fetches, since side by side each would cost the other its seeks. */
static void run_scout(struct fetcher *fetcher, struct lane *lane, const struct errand *errand)
{
	bool is_serial = lane_is_serial(lane);

	if (!is_serial)
		lane_started(lane);
	bool goes_on = scout_advance(fetcher->scout, fetcher->dataset);

	if (is_serial)
		lane_started(lane);
	if (goes_on)
		lane_add(lane, errand, 1, false);
	else
		g_clear_pointer(&fetcher->scout, scout_free);
}

static void run_on_device(void *context, struct lane *lane, const struct errand *errand)
{
	(errand->scouts ? run_scout : run_fetch)(context, lane, errand);
}

/* Brings a file's inode and directory entry into the kernel's cache, or briefs the scout. */
static void run_lookup(void *context, struct lane *lane, const struct errand *errand)
{
	struct fetcher *fetcher = context;
	auto_slot slot = current_acquire(fetcher->current);
	const struct manifest *manifest = slot->generation->manifest;
	struct file_status status;

	lane_started(lane);
	if (errand->scouts) {
		fetcher->scout = scout_new(manifest);
		lane_add(fetcher->dataset_lane, errand, 1, false);
	} else if (slot->turn == errand->turn) {
		dataset_stat(
			fetcher->dataset,
			validity_record(slot->generation->validity, errand->fetch.container).path,
			&status);
	}
}

struct fetcher *fetcher_new(struct current *current, struct store *store,
			    const struct dataset *dataset, bool looks_up)
{
	struct fetcher *fetcher = g_new0(struct fetcher, 1);

	fetcher->current = current;
	fetcher->store = store;
	fetcher->dataset = dataset;
	fetcher->lookups = looks_up ? lane_new(run_lookup, fetcher) : NULL;
	fetcher->dataset_lane = lane_new(run_on_device, fetcher);
	for (uint32_t d = 0; d < store->disk_count; d++)
		fetcher->disk_lanes[d] = lane_new(run_on_device, fetcher);
	return fetcher;
}

void fetcher_free(struct fetcher *fetcher)
{
	g_clear_pointer(&fetcher->lookups, lane_free);
	for (uint32_t d = 0; d < fetcher->store->disk_count; d++)
		lane_free(fetcher->disk_lanes[d]);
	lane_free(fetcher->dataset_lane);
	g_clear_pointer(&fetcher->scout, scout_free);
	g_free(fetcher);
}

void fetcher_configure(struct fetcher *fetcher, const struct planner_setup *setup)
{
	for (uint32_t d = 0; d < fetcher->store->disk_count; d++)
		lane_set_device(fetcher->disk_lanes[d], &setup->store);
	lane_set_device(fetcher->dataset_lane, &setup->dataset);
	if (fetcher->lookups)
		lane_set_device(fetcher->lookups, &setup->dataset);
}

void fetcher_send_scout(struct fetcher *fetcher)
{
	if (fetcher->lookups)
		lane_add(fetcher->lookups, &(struct errand){ .scouts = true }, 1, false);
}

/* NULL if the fetch's segment is lost. */
static struct lane *lane_for(struct fetcher *fetcher, struct generation *generation,
			     const struct fetch *fetch)
{
	uint64_t backlog_bytes[MAX_STORE_DISKS];

	if (!fetch->in_store)
		return fetcher->dataset_lane;
	for (uint32_t d = 0; d < fetcher->store->disk_count; d++)
		backlog_bytes[d] = lane_backlog_bytes(lane_of_disk(fetcher, d));
	struct replica *replica = delivery_choose(generation, fetch, backlog_bytes);

	return replica ? lane_of_disk(fetcher, replica->disk) : NULL;
}

static void hand_over(struct lane *lane, uint32_t turn, struct fetch fetch, int file_fd)
{
	struct errand errand = { .turn = turn, .fetch = fetch, .urgent = true };

	if (fetch.container == NONE)
		errand.fd = fcntl(file_fd, F_DUPFD_CLOEXEC, 0);
	lane_add(lane, &errand, 1, true);
}

static struct lane *start_urgent(struct fetcher *fetcher, const struct current_slot *slot,
				 const struct fetches *urgent, int file_fd)
{
	struct lane *entered = NULL;

	for (const struct fetch *fetch = urgent->items; fetch < urgent->items + urgent->count;
	     fetch++) {
		struct lane *lane = lane_for(fetcher, slot->generation, fetch);

		if (!lane)
			continue;
		if (lane_is_serial(lane)) {
			hand_over(lane, slot->turn, *fetch, file_fd);
			continue;
		}
		if (!entered) {
			lane_reader_enters(lane, urgent->items[urgent->count - 1].serial);
			entered = lane;
		}
		auto_fd own_fd = -1;
		int fd = open_container(fetcher, slot->generation, fetch, file_fd, &own_fd);

		if (fd >= 0)
			range_request(fd, file_offset(fetch), fetch->size_bytes);
	}
	return entered;
}

static void queue_guesses(struct fetcher *fetcher, const struct current_slot *slot,
			  const struct plan *plan)
{
	struct lane *lanes[MAX_PLANNED_FETCHES];
	struct errand errands[MAX_PLANNED_FETCHES];
	uint32_t count = plan->guesses.count;

	for (uint32_t i = 0; i < count; i++)
		lanes[i] = lane_for(fetcher, slot->generation, &plan->guesses.items[i]);
	for (uint32_t i = 0; i < count; i++) {
		struct lane *lane = lanes[i];
		uint32_t in_lane = 0;

		for (uint32_t j = i; lane && j < count; j++) {
			if (lanes[j] != lane)
				continue;
			lanes[j] = NULL;
			if (planner_is_queued(slot->generation->planner,
					      plan->guesses.items[j].serial))
				errands[in_lane++] =
					(struct errand){ .turn = slot->turn,
							 .fetch = plan->guesses.items[j] };
		}
		/* What follows a miss is needed sooner than what was planned ahead. */
		if (in_lane)
			lane_add(lane, errands, in_lane, plan->urgent.count > 0);
	}
}

static void queue_lookups(struct fetcher *fetcher, const struct current_slot *slot,
			  const struct plan *plan)
{
	struct errand errands[MAX_PLANNED_LOOKUPS];

	for (uint32_t i = 0; i < plan->lookup_count; i++)
		errands[i] =
			(struct errand){ .turn = slot->turn, .fetch.container = plan->lookups[i] };
	lane_add(fetcher->lookups, errands, plan->lookup_count, false);
}

/* The dataset's pages may be another program's, so only the store's are dropped. */
static void drop_expired(struct generation *generation, const struct fetches *expired)
{
	for (const struct fetch *fetch = expired->items; fetch < expired->items + expired->count;
	     fetch++) {
		struct replica *replica =
			fetch->in_store
				? delivery_replica(generation, fetch->serial, fetch->container)
				: NULL;

		if (replica && replica->fd >= 0)
			posix_fadvise(replica->fd, (off_t)file_offset(fetch), fetch->size_bytes,
				      POSIX_FADV_DONTNEED);
	}
}

struct lane *fetcher_carry_out(struct fetcher *fetcher, const struct current_slot *slot,
			       const struct plan *plan, int fd)
{
	drop_expired(slot->generation, &plan->expired);
	struct lane *entered = start_urgent(fetcher, slot, &plan->urgent, fd);

	queue_guesses(fetcher, slot, plan);
	if (fetcher->lookups && plan->lookup_count)
		queue_lookups(fetcher, slot, plan);
	return entered;
}

void fetcher_await(struct fetcher *fetcher, struct generation *generation,
		   const struct piece *piece)
{
	const struct manifest *manifest = generation->manifest;

	if (!piece->serial || delivery_has_arrived(generation, piece->serial))
		return;
	if (piece->copy == NONE) {
		lane_await(fetcher->dataset_lane, piece->serial,
			   piece->offset_bytes + piece->size_bytes);
		return;
	}
	const struct copy *copy = &manifest->map->copies[piece->copy];
	struct replica *replica = delivery_replica(generation, piece->serial, copy->segment);

	if (replica)
		lane_await(lane_of_disk(fetcher, replica->disk), piece->serial,
			   copy->offset_bytes + manifest->workload->units[copy->unit].size_bytes);
}

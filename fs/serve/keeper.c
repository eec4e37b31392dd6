#include "fs/serve/keeper.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/io.h"
#include "fs/dataset/open_files.h"
#include "fs/dataset/writers.h"

enum {
	/* What the kernel asks of a FUSE daemon at once, at the least. */
	PIECE_BYTES = 128 * 1024,
	LEAST_READ_THREADS = 8,
	LOOKUP_THREADS = 16,
	MAX_WAITING_TASKS = 1024,
	/* A small `cache` is meant to bound guessing, not to stop keeping. */
	LEAST_MEMORY_BYTES = 8 << 20,
};

struct keeper *keeper_new(const struct dataset *dataset, struct kept *kept, bool has_metadata_ttl)
{
	struct keeper *keeper = g_new0(struct keeper, 1);

	keeper->dataset = dataset;
	keeper->kept = kept;
	keeper->has_metadata_ttl = has_metadata_ttl;
	keeper->reads = pool_new("huddle-read", MAX_WAITING_TASKS);
	keeper->lookups = pool_new("huddle-lookup", MAX_WAITING_TASKS);
	return keeper;
}

void keeper_stop(struct keeper *keeper)
{
	pool_stop(keeper->lookups);
	pool_stop(keeper->reads);
}

void keeper_free(struct keeper *keeper)
{
	pool_free(keeper->lookups);
	pool_free(keeper->reads);
	g_free(keeper);
}

void keeper_configure(struct keeper *keeper, const struct prefetch_setup *setup,
		      enum keeping keeping, bool store_is_faster)
{
	const struct device *device = &setup->dataset;

	/* Twice what fills the link, so that a faster one shows. */
	double width = MAX(2 * device_latency_bytes(device) / PIECE_BYTES, LEAST_READ_THREADS);

	keeper->latency_s = device->latency_s;
	keeper->access_s = device->access_s;
	keeper->bytes_per_s = device->bytes_per_s;
	keeper->memory_bytes = MAX(setup->cache_bytes, LEAST_MEMORY_BYTES);
	keeper->store_is_faster = store_is_faster;
	if (keeping != KEEPING_IF_SLOW || keeper->keeping != KEEPING_ON)
		keeper->keeping = keeping;
	kept_configure(keeper->kept, &(struct kept_setup){ keeping != KEEPING_OFF,
							   keeper->memory_bytes, *device });
	pool_set_width(keeper->reads,
		       keeper_overlaps_files(keeper) ? (uint32_t)MIN(width, UINT16_MAX) : 1);
	pool_set_width(keeper->lookups, keeper_overlaps_files(keeper) ? LOOKUP_THREADS : 1);
}

void keeper_look_ahead(struct keeper *keeper, const char *path)
{
	struct file_status status;

	/* On NFS the open will ask for the attributes, however fresh they are. */
	if (dataset_traits(keeper->dataset) & FS_CLOSE_TO_OPEN)
		clear_fd(&(int){ dataset_open_file(keeper->dataset, path, O_PATH) });
	else
		dataset_stat(keeper->dataset, path, &status);
}

struct origin *keeper_origin(struct keeper *keeper, const char *path,
			     const struct file_status *status, int fd, unsigned flags,
			     bool *has_changed)
{
	bool is_wanted = keeper->keeping != KEEPING_OFF || flags & ORIGIN_WARMED ||
			 status->filesystem.traits & FS_MAY_IGNORE_ADVICE;
	unsigned opening = flags & ORIGIN_CATALOGUED ? KEPT_CATALOGUED : 0;
	struct file_status present;

	if (!path || file_is_unproven(status) || flags & ORIGIN_UNKEPT)
		return origin_new(keeper->dataset, keeper->kept, path, status, NULL);
	if (is_wanted && (opening || writers_are_absent(fd, status, realtime_ns())))
		opening |= KEPT_MAKE;
	struct kept_version *version = kept_open(keeper->kept, path, status, opening, has_changed);

	/* The layout and the kept bytes know the file by different stamps: the dataset decides. */
	if (!version && flags & ORIGIN_CATALOGUED &&
	    (is_wanted || kept_has_path(keeper->kept, path)) &&
	    !dataset_stat(keeper->dataset, path, &present))
		version = kept_open(keeper->kept, path, &present, opening & KEPT_MAKE, has_changed);
	struct origin *origin = origin_new(keeper->dataset, keeper->kept, path, status, version);

	origin->is_catalogued = flags & ORIGIN_CATALOGUED;
	return origin;
}

struct origin *keeper_find_origin(struct keeper *keeper, const char *path, unsigned flags)
{
	struct file_status status;
	auto_fd fd = open_files_duplicate(keeper->dataset, path, &status);

	if (fd < 0 &&
	    (dataset_stat(keeper->dataset, path, &status) || !S_ISREG(status.stat.st_mode)))
		return NULL;
	struct origin *origin = keeper_origin(keeper, path, &status, -1, flags, NULL);

	if (fd >= 0)
		origin->fd = steal_fd(&fd);
	return origin;
}

struct local keeper_local(const struct keeper *keeper, struct service *service,
			  struct origin *origin)
{
	struct validity *validity = service->generation->validity;
	uint32_t file =
		keeper->store_is_faster && origin->path && !file_is_unproven(&origin->status)
			? validity_find(validity, origin->path)
			: NONE;

	if (file != NONE && (validity_has_invalid_units(validity, file) ||
			     (!service->generation->store->is_immutable &&
			      !validity_is_current(validity, file, &origin->status))))
		file = NONE;
	return (struct local){ keeper->kept, origin->version, service, file };
}

/* `was_lost` is as for read_cached(), or NULL if the range was not fetched ahead. */
static ssize_t read_metered(struct keeper *keeper, int fd, struct byte_range range, uint8_t *into,
			    struct metered_read *metered, bool *was_lost)
{
	meter_begin(&keeper->meter, metered);
	ssize_t count =
		was_lost ? read_cached(fd, into, range_bytes(range), range.begin_bytes, was_lost)
			 : read_fully(fd, into, range_bytes(range), range.begin_bytes);
	enum keeping undecided = KEEPING_IF_SLOW;

	if (meter_end(&keeper->meter, metered, (uint64_t)MAX(count, 0)) &&
	    keeper->keeping == undecided)
		atomic_compare_exchange_strong(&keeper->keeping, &undecided, KEEPING_ON);
	return count;
}

/* Whether bytes that have just been read from `fd` are those of the origin's version. The ctime in
 * the catalog may be from before a chmod, which `immutable` does not forbid. */
static bool is_unchanged(struct keeper *keeper, struct origin *origin, int fd)
{
	const struct file_status *before = &origin->status;
	struct file_status after;

	if (dataset_fstat_open(keeper->dataset, fd, before->filesystem.traits, &after))
		return false;
	if (origin->is_catalogued)
		return after.stamp.size_bytes == before->stamp.size_bytes &&
		       after.stamp.mtime_ns == before->stamp.mtime_ns;
	return kept_is_current(keeper->kept, origin->version, &after);
}

/* Takes the bytes. */
static void deliver(struct keeper *keeper, struct origin *origin, int fd,
		    struct kept_extent *extent, uint8_t *bytes, struct byte_range range)
{
	if (bytes && !is_unchanged(keeper, origin, fd))
		g_clear_pointer(&bytes, g_free);
	kept_deliver(keeper->kept, extent,
		     bytes ? g_bytes_new_take(bytes, range_bytes(range)) : NULL);
}

/* Pieces that somebody waits for. */
struct batch {
	struct mutex lock;
	pthread_cond_t finished;
	uint32_t left_count;
	ssize_t result;
};

struct piece_read {
	struct keeper *keeper;
	struct origin *origin;
	struct byte_range range;
	enum kept_reason reason;
	bool seeks;
	struct batch *batch; /* may be NULL */
};

static ssize_t read_gaps(const struct piece_read *piece)
{
	struct keeper *keeper = piece->keeper;
	struct metered_read metered = { piece->seeks, .is_spare = piece->reason == KEPT_FOR_FILL };
	int fd = origin_fd(piece->origin);
	ssize_t total = MIN(fd, 0);
	/* Read-ahead would still be under way when the reader goes elsewhere. */
	bool is_download = piece->origin->status.filesystem.traits & FS_STREAMS;

	if (is_download)
		posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);

	for (struct byte_range gap = piece->range; total >= 0 && !range_is_empty(gap);
	     gap = (struct byte_range){ gap.end_bytes, piece->range.end_bytes }) {
		struct kept_extent *extent =
			kept_claim(keeper->kept, piece->origin->version, &gap, piece->reason);

		if (!extent)
			break;
		g_autofree uint8_t *bytes = g_malloc(range_bytes(gap));
		ssize_t count = read_metered(keeper, fd, gap, bytes, &metered, NULL);
		bool is_whole = count == (ssize_t)range_bytes(gap);

		deliver(keeper, piece->origin, fd, extent,
			is_whole ? g_steal_pointer(&bytes) : NULL, gap);
		total = is_whole ? total + count : count < 0 ? count : -ENODATA;
		metered.seeks = false;
	}
	if (is_download)
		posix_fadvise(fd, 0, 0, POSIX_FADV_NORMAL);
	return total;
}

static void read_piece(void *data, bool is_dropped)
{
	g_autofree struct piece_read *piece = data;
	ssize_t result = is_dropped ? -ECANCELED : read_gaps(piece);
	struct batch *batch = piece->batch;

	origin_free(piece->origin);
	if (!batch)
		return;
	guard(&batch->lock);

	if (batch->result >= 0)
		batch->result = result < 0 ? result : batch->result + result;
	if (!--batch->left_count)
		pthread_cond_signal(&batch->finished);
}

static void count_piece(struct batch *batch)
{
	guard(&batch->lock);

	batch->left_count++;
}

static void queue_pieces(struct piece_read model, struct byte_range gap)
{
	struct device device = keeper_device(model.keeper);
	/* One thread reads such a device, in order. */
	uint64_t most_bytes = device_is_serial(&device) ? gap.end_bytes + PIECE_BYTES : PIECE_BYTES;

	for (uint64_t at = gap.begin_bytes; at < gap.end_bytes; at = model.range.end_bytes) {
		model.range = (struct byte_range){ at, MIN(at - at % PIECE_BYTES + most_bytes,
							   gap.end_bytes) };
		origin_share(model.origin);
		if (model.batch)
			count_piece(model.batch);
		pool_add(model.keeper->reads, read_piece, g_memdup2(&model, sizeof(model)), false);
		model.seeks = false;
	}
}

/* Returns where the last gap ends, or 0 if there is none. */
static uint64_t request_gaps(const struct local *local, struct piece_read model)
{
	struct keeper *keeper = model.keeper;
	struct origin *origin = model.origin;
	bool takes_advice = origin_takes_advice(origin);
	bool is_held = origin->version && (keeper->keeping == KEEPING_ON || !takes_advice ||
					   model.reason == KEPT_FOR_WARMING);
	/* Another open would empty the cache, and without a cache advice is only read twice. */
	bool advises = takes_advice || (file_is_unproven(&origin->status) && origin->fd >= 0 &&
					has_page_cache(origin->fd));
	uint64_t end_bytes = 0;

	/* The reader's own read is the seek of what is fetched around it. */
	model.seeks = model.batch && !takes_advice && model.reason == KEPT_FOR_READER;
	model.range.end_bytes = MIN(model.range.end_bytes, origin->status.stamp.size_bytes);
	for_each_gap(gap, local, model.range) {
		if (!end_bytes && !takes_advice && model.reason != KEPT_FOR_WARMING &&
		    !backoff_allows(&keeper->backoff))
			break;
		if (model.reason != KEPT_FOR_FILL)
			keeper->meter.wanted_at_ns = monotonic_ns();
		if (advises)
			advise_range(origin_fd(origin), gap.begin_bytes, range_bytes(gap));
		if (is_held)
			queue_pieces(model, gap);
		end_bytes = gap.end_bytes;
	}
	return advises && !is_held ? end_bytes : 0;
}

void keeper_request(struct keeper *keeper, const struct local *local, struct origin *origin,
		    struct byte_range range, enum kept_reason reason)
{
	request_gaps(local, (struct piece_read){ keeper, origin, range, .reason = reason });
}

ssize_t keeper_fetch(struct keeper *keeper, const struct local *local, struct origin *origin,
		     struct byte_range range, enum kept_reason reason)
{
	struct batch batch = { 0 };
	uint64_t advised_to_bytes = request_gaps(
		local, (struct piece_read){ keeper, origin, range, reason, .batch = &batch });

	if (advised_to_bytes)
		await_range(origin_fd(origin), advised_to_bytes);
	guard(&batch.lock);

	while (batch.left_count)
		cond_wait(&batch.finished, &batch.lock);
	return batch.result;
}

static ssize_t read_directly(struct keeper *keeper, struct keeper_read *read, int fd,
			     struct byte_range range, uint8_t *into)
{
	struct metered_read metered = {
		.seeks = read->use.seeks && !(read->is_fetched && origin_takes_advice(read->origin))
	};
	bool is_cached = read->has_arrived && origin_takes_advice(read->origin);
	ssize_t count =
		read_metered(keeper, fd, range, into, &metered, is_cached ? &read->was_lost : NULL);

	read->direct_bytes += (uint64_t)MAX(count, 0);
	read->direct_ns += monotonic_ns() - metered.began_ns;
	return count;
}

static void read_and_keep(struct keeper *keeper, struct keeper_read *read, int fd,
			  struct byte_range range)
{
	struct kept_version *version = read->local.version;
	bool is_wanted =
		version && (keeper->keeping == KEEPING_ON || kept_is_pinned(keeper->kept, version));
	struct kept_extent *extent =
		is_wanted ? kept_claim(keeper->kept, version, &range, read->reason) : NULL;

	if (!extent)
		return;
	g_autofree uint8_t *bytes = g_malloc(range_bytes(range));
	bool is_whole =
		read_directly(keeper, read, fd, range, bytes) == (ssize_t)range_bytes(range);

	deliver(keeper, read->origin, fd, extent, is_whole ? g_steal_pointer(&bytes) : NULL, range);
}

static size_t read_locally(struct keeper_read *read, struct byte_range range, uint8_t *into)
{
	size_t count = local_read(&read->local, range, into, &read->use);

	read->local_bytes += count;
	return count;
}

/* Reads a part of the range, from its start. */
static ssize_t read_some(struct keeper *keeper, struct keeper_read *read, struct byte_range range,
			 uint8_t *into)
{
	ssize_t count = (ssize_t)read_locally(read, range, into);
	int fd = count || read->fd >= 0 ? read->fd : origin_fd(read->origin);

	if (count || fd < 0)
		return count ?: fd;
	struct byte_range gap = local_gap(&read->local, range);
	bool was_undecided = keeper->keeping == KEEPING_IF_SLOW;

	/* Otherwise a copy is damaged, or a fetch has just come to it. */
	if (gap.begin_bytes == range.begin_bytes) {
		range = gap;
		read_and_keep(keeper, read, fd, range);
	}
	if (read->local.version && (count = (ssize_t)read_locally(read, range, into)))
		return count;
	count = read_directly(keeper, read, fd, range, into);
	if (was_undecided && keeper->keeping == KEEPING_ON)
		read_and_keep(keeper, read, fd, range);
	return count;
}

ssize_t keeper_read(struct keeper *keeper, struct keeper_read *read, struct byte_range range,
		    uint8_t *into)
{
	uint64_t done = 0, size_bytes = range_bytes(range);

	for (ssize_t count = 1; count && done < size_bytes; done += (uint64_t)count) {
		count = read_some(keeper, read,
				  (struct byte_range){ range.begin_bytes + done, range.end_bytes },
				  into + done);
		if (count < 0)
			return count;
		read->use.seeks = false;
	}
	return (ssize_t)done;
}

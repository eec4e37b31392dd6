#include "fs/serve/io/fill.h"

#include "fs/base/clock.h"
#include "fs/base/thread.h"

enum {
	/* The aligned blocks around a miss: so many sizes, each four times the one before. */
	LEVELS = 3,
	FIRST_BLOCK_BYTES = 1 << 20,
	MAX_WAITING_BLOCKS = 1024,
	REMEMBERED_BLOCKS = 8192,

	FIRST_CREDIT_BYTES = 16 << 20,
	CREDIT_FOR_A_MISS_BYTES = 512 * 1024,
	CREDIT_FOR_EACH_USED_BYTE = 8,
	/* A small file costs round trips, whatever its size. */
	LEAST_CHARGE_BYTES = 32 * 1024,
};
/* Misses come in bursts, with pauses shorter than this between them. */
#define IDLE_NS (2 * NS_PER_MS)
/* Where a step takes the head away, a reader has to have paused in earnest. */
#define SERIAL_IDLE_NS NS_PER_S
/* An open file can hold up its removal. */
#define KEEP_OPEN_NS (200 * NS_PER_MS)

struct block {
	struct byte_range range;
	uint64_t hash; /* of the path and the whole range */
	char path[];
};

struct fill {
	struct dataset_io *io;
	struct layout_slots *current;

	struct mutex lock; /* over the rest */
	pthread_cond_t wake;
	pthread_t thread;
	bool started, stopping;
	uint64_t bound_bytes;
	int64_t credit_bytes;
	struct fill_counts counts;
	GQueue blocks[LEVELS];		    /* the latest first */
	uint32_t queued[REMEMBERED_BLOCKS]; /* the upper halves of their hashes */
};

static bool has_credit(const struct fill *fill)
{
	return fill->credit_bytes > 0 && fill->io->keeping == KEEPING_ON &&
	       !fill->io->backoff.is_resting &&
	       fill->counts.filled_bytes < fill->counts.used_bytes + fill->bound_bytes &&
	       fill->bound_bytes;
}

static bool has_room(const struct fill *fill)
{
	return log_size(fill->io->store->log).free_bytes >= 2 * FIRST_BLOCK_BYTES;
}

bool fill_has_credit(struct fill *fill)
{
	guard(&fill->lock);

	return has_credit(fill) && has_room(fill);
}

bool fill_range(struct fill *fill, struct source_file *source, struct byte_range range)
{
	auto_layout layout = layout_acquire(fill->current);
	struct store_view view = source_file_view(source, layout, range);
	ssize_t count = source->stored.version.id
				? dataset_io_fetch(source, &view, range, KEEP_FOR_FILL, true)
				: -ESTALE;

	guard(&fill->lock);

	if (count > 0) {
		fill->counts.filled_bytes += (uint64_t)count;
		fill->credit_bytes -= MAX(count, LEAST_CHARGE_BYTES);
	}
	return count >= 0;
}

static GQueue *first_level(struct fill *fill)
{
	for (GQueue *level = fill->blocks; level < fill->blocks + LEVELS; level++)
		if (level->length)
			return level;
	return NULL;
}

/* A step holds up a miss by about as long as its own round trip takes. */
static uint64_t step_bytes(const struct fill *fill)
{
	struct device device = dataset_io_device(fill->io);
	double bytes = CLAMP(2 * device_latency_bytes(&device), FIRST_BLOCK_BYTES / 4.0, 8 << 20);

	return UINT64_C(1) << (g_bit_storage((gulong)bytes) - 1);
}

/* False once the block is done with. */
static bool take_step(struct fill *fill, struct block *block, struct source_file **source)
{
	if (!*source || !(*source)->stored.version.id ||
	    strcmp((*source)->path, block->path) != 0 ||
	    !store_handle_is_current(&(*source)->stored, &(*source)->status)) {
		g_clear_pointer(source, source_file_free);
		*source = source_file_find(fill->io, block->path);
	}
	if (!*source || !(*source)->stored.version.id)
		return false;
	struct byte_range step =
		log_gap(fill->io->store->log, (*source)->stored.version, block->range);

	step.end_bytes = MIN(step.begin_bytes + step_bytes(fill), block->range.end_bytes);
	block->range.begin_bytes = step.end_bytes;
	return fill_range(fill, *source, step) && !range_is_empty(block->range);
}

/* When to look again, or 0 if the device is idle now. */
static int64_t busy_until_ns(const struct fill *fill)
{
	const struct meter *meter = &fill->io->meter;
	struct device device = dataset_io_device(fill->io);
	int64_t idle_ns = device_is_serial(&device) ? SERIAL_IDLE_NS : IDLE_NS;
	int64_t now_ns = monotonic_ns();
	int64_t until_ns = (meter->wanted_count ? now_ns : meter->wanted_at_ns) + idle_ns;

	return until_ns > now_ns ? until_ns : 0;
}

/* A later miss queues it again: its file has changed by then, or its bytes were evicted. */
static void drop_block(struct fill *fill, struct block *block)
{
	uint32_t *slot = &fill->queued[block->hash % REMEMBERED_BLOCKS];

	if (*slot == block->hash >> 32)
		*slot = 0;
	g_free(block);
}

static void rest(struct fill *fill, struct source_file **source)
{
	if (!*source) {
		cond_wait(&fill->wake, &fill->lock);
		return;
	}
	mutex_unlock(&fill->lock);
	g_clear_pointer(source, source_file_free);
	mutex_lock(&fill->lock);
}

static void *run_fill(void *context)
{
	struct fill *fill = context;
	owned(source_file) source = NULL;
	int64_t stepped_ns = 0;
	guard(&fill->lock);

	while (!fill->stopping) {
		GQueue *level = first_level(fill);
		int64_t until_ns = busy_until_ns(fill);

		if (!level || !has_credit(fill) || !has_room(fill) ||
		    (until_ns && source && until_ns - stepped_ns > KEEP_OPEN_NS)) {
			rest(fill, &source);
		} else if (until_ns) {
			cond_wait_until(&fill->wake, &fill->lock, until_ns);
		} else {
			struct block *block = g_queue_pop_head(level);

			mutex_unlock(&fill->lock);
			bool goes_on = take_step(fill, block, &source);

			stepped_ns = monotonic_ns();
			mutex_lock(&fill->lock);
			if (goes_on)
				g_queue_push_head(level, block);
			else
				drop_block(fill, block);
		}
	}
	return NULL;
}

struct fill *fill_new(struct dataset_io *io, struct layout_slots *current)
{
	struct fill *fill = g_new0(struct fill, 1);

	fill->io = io;
	fill->current = current;
	fill->credit_bytes = FIRST_CREDIT_BYTES;
	return fill;
}

void fill_stop(struct fill *fill)
{
	mutex_lock(&fill->lock);
	fill->stopping = true;
	pthread_cond_signal(&fill->wake);
	mutex_unlock(&fill->lock);
	if (fill->started)
		pthread_join(fill->thread, NULL);
}

void fill_free(struct fill *fill)
{
	for (int level = 0; level < LEVELS; level++)
		g_queue_clear_full(&fill->blocks[level], g_free);
	g_free(fill);
}

void fill_set_bound(struct fill *fill, uint64_t bound_bytes)
{
	guard(&fill->lock);

	fill->bound_bytes = bound_bytes;
	pthread_cond_signal(&fill->wake);
}

static void queue_block(struct fill *fill, int level, const char *path, struct byte_range range)
{
	uint64_t key[] = { g_str_hash(path), range.begin_bytes, range.end_bytes };
	uint64_t hash = checksum_of(key, sizeof(key));
	uint32_t *slot = &fill->queued[hash % REMEMBERED_BLOCKS];

	if (*slot == hash >> 32)
		return;
	struct block *block = g_malloc(sizeof(*block) + strlen(path) + 1);

	*slot = (uint32_t)(hash >> 32);
	block->range = range;
	block->hash = hash;
	memcpy(block->path, path, strlen(path) + 1);
	g_queue_push_head(&fill->blocks[level], block);
	if (fill->blocks[level].length > MAX_WAITING_BLOCKS)
		drop_block(fill, g_queue_pop_tail(&fill->blocks[level]));
}

void fill_note_miss(struct fill *fill, const struct source_file *source, uint64_t offset_bytes)
{
	uint64_t file_bytes = source->status.stamp.size_bytes;
	guard(&fill->lock);

	fill->credit_bytes += CREDIT_FOR_A_MISS_BYTES;
	if (!has_credit(fill) || !source->stored.version.id || file_bytes <= LEAST_CHARGE_BYTES)
		return;
	for (int level = 0; level < LEVELS; level++) {
		uint64_t size_bytes = (uint64_t)FIRST_BLOCK_BYTES << 2 * level;
		uint64_t begin_bytes = offset_bytes - offset_bytes % size_bytes;

		queue_block(fill, level, source->path,
			    (struct byte_range){ begin_bytes,
						 MIN(begin_bytes + size_bytes, file_bytes) });
	}
	if (!fill->started)
		fill->thread = thread_start("huddle-fill", run_fill, fill);
	fill->started = true;
	pthread_cond_signal(&fill->wake);
}

void fill_note_use(struct fill *fill, uint64_t used_bytes)
{
	guard(&fill->lock);
	bool had_credit = has_credit(fill);

	fill->counts.used_bytes += used_bytes;
	fill->credit_bytes +=
		CREDIT_FOR_EACH_USED_BYTE * (int64_t)MAX(used_bytes, LEAST_CHARGE_BYTES);
	if (!had_credit)
		pthread_cond_signal(&fill->wake);
}

struct fill_counts fill_counts(struct fill *fill)
{
	guard(&fill->lock);

	return fill->counts;
}

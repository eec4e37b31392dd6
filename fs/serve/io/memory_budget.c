#include "fs/serve/io/memory_budget.h"

#include "fs/base/clock.h"
#include "fs/base/thread.h"
#include "fs/memory/gauge.h"

#define SHORTEST_TICK_NS (10 * NS_PER_MS)
#define LONGEST_TICK_NS (250 * NS_PER_MS)
/* About as fast as a program can touch new pages. */
#define GROWTH_BYTES_PER_S 2e9
/* The room that readers have had is a mean over so many of the longest ticks: half a minute. */
enum { REMEMBERED_TICKS = 120 };
/* A small `cache` is meant to bound guessing, not to stop keeping. */
enum { LEAST_LOG_BYTES = 8 << 20 };

struct memory_budget {
	struct dataset_io *io;
	struct layout_slots *layouts; /* NULL while it has no thread */
	struct memory_gauge *gauge;
	struct ticker ticker;
	int64_t readers_measured_ns;
	_Atomic uint64_t work_bytes;

	struct mutex lock; /* over the rest */
	uint64_t ceiling_bytes, room_bytes;
	uint64_t readers_bytes;	   /* the room in the latest reader's cgroup */
	double reading_room_bytes; /* 0 if nobody has read yet */
	uint32_t reading_ticks;	   /* that it is the mean of */
};

static uint64_t held_bytes(const struct dataset_io *io)
{
	return fetch_buffer_bytes(io->store->buffer) + log_memory_bytes(io->store->log);
}

/* Under pressure, some of what counts as available is page cache that programs are waiting to get
 * back. Readers of more data than fits cause some themselves, so it never takes more than half. */
static uint64_t room_by(struct memory_reading reading, uint64_t own_bytes)
{
	return (uint64_t)((double)(reading.available_bytes + own_bytes) *
			  (1 - reading.pressure / 2));
}

/* Locked. */
static struct memory_shares present_shares(const struct memory_budget *budget)
{
	struct memory_shares shares = memory_share_out(budget->room_bytes, budget->ceiling_bytes);
	uint64_t half_bytes = budget->room_bytes / 2, work_bytes = budget->work_bytes;
	uint64_t left_bytes = MAX(half_bytes - MIN(work_bytes, half_bytes), half_bytes / 4);

	shares.budget_bytes = MIN(shares.budget_bytes, MAX(left_bytes, LEAST_BUDGET_BYTES));
	if (room_is_short(budget->readers_bytes, budget->ceiling_bytes))
		shares.page_cache_bytes = MIN(shares.page_cache_bytes ?: UINT64_MAX,
					      MAX(budget->readers_bytes, LEAST_BUDGET_BYTES));
	return shares;
}

struct memory_status memory_budget_status(struct memory_budget *budget)
{
	uint64_t held = held_bytes(budget->io);
	guard(&budget->lock);

	return (struct memory_status){ present_shares(budget), budget->room_bytes, held,
				       (uint64_t)budget->reading_room_bytes };
}

/* The log and the fetch buffer are each sure of half, and may have what the other leaves. */
static void apply(struct memory_budget *budget)
{
	struct memory_status status = memory_budget_status(budget);
	struct dataset_io *io = budget->io;
	struct store *store = io->store;
	uint64_t whole_bytes = status.shares.budget_bytes;
	uint64_t buffer_bytes = fetch_buffer_bytes(store->buffer);
	uint64_t log_bytes = log_memory_bytes(store->log);
	bool is_short = status.shares.page_cache_bytes;

	log_set_memory(store->log,
		       MAX(whole_bytes - MIN(buffer_bytes, whole_bytes / 2), LEAST_LOG_BYTES));
	/* When a shortage ends, readers get a moment to use what is held. */
	fetch_buffer_set_bound(store->buffer,
			       is_short ? whole_bytes - MIN(log_bytes, whole_bytes / 2)
					: buffer_bytes / 8 * 7,
			       is_short);
	/* A second copy costs nothing while there is room, and serves the next mount. */
	io->drops_pages = is_short || io->missed_bytes > status.room_bytes / 4;
}

/* `thread` is as `last_reader`. The mean is harmonic, since a shortage costs more than plenty makes
 * up for. */
static void measure_readers(struct memory_budget *budget, pid_t thread, uint64_t own_bytes)
{
	uint64_t readers_bytes =
		thread > 0 ? room_by(memory_gauge_read(budget->gauge, thread), own_bytes)
			   : UNBOUNDED_MEMORY;
	guard(&budget->lock);

	budget->readers_bytes = readers_bytes;
	budget->reading_ticks = MIN(budget->reading_ticks + 1, REMEMBERED_TICKS);
	double bytes = (double)MAX(MIN(budget->room_bytes, readers_bytes), 1);
	double weight = 1.0 / budget->reading_ticks;

	budget->reading_room_bytes =
		1 / ((1 - weight) / MAX(budget->reading_room_bytes, 1) + weight / bytes);
}

void memory_budget_follow(struct memory_budget *budget)
{
	struct dataset_io *io = budget->io;
	uint64_t own_bytes = held_bytes(io) + budget->work_bytes;
	struct memory_reading reading = memory_gauge_read(budget->gauge, 0);
	int64_t now_ns = monotonic_ns();

	mutex_lock(&budget->lock);
	budget->room_bytes = room_by(reading, own_bytes);
	mutex_unlock(&budget->lock);
	if (io->last_reader && now_ns - budget->readers_measured_ns >= LONGEST_TICK_NS) {
		measure_readers(budget, atomic_exchange(&io->last_reader, 0), own_bytes);
		budget->readers_measured_ns = now_ns;
	}
	apply(budget);

	double lasts_ns = (double)reading.available_bytes / GROWTH_BYTES_PER_S * NS_PER_S;

	budget->ticker.period_ns =
		own_bytes || now_ns - budget->readers_measured_ns < LONGEST_TICK_NS
			? (int64_t)CLAMP(lasts_ns, SHORTEST_TICK_NS, LONGEST_TICK_NS)
			: LONGEST_TICK_NS;
}

static void tick(void *context)
{
	struct memory_budget *budget = context;

	memory_budget_follow(budget);
	auto_layout layout = layout_acquire(budget->layouts);

	prefetcher_set_memory(layout->prefetcher, memory_budget_status(budget).shares);
}

struct memory_budget *memory_budget_new(const char *proc, struct dataset_io *io,
					uint64_t reading_room_bytes)
{
	struct memory_budget *budget = g_new(struct memory_budget, 1);

	*budget = (struct memory_budget){ io,
					  .gauge = memory_gauge_new(proc),
					  .ticker = { .tick = tick, .context = budget },
					  .readers_bytes = UNBOUNDED_MEMORY,
					  .reading_room_bytes = (double)reading_room_bytes,
					  .reading_ticks =
						  reading_room_bytes ? REMEMBERED_TICKS / 4 : 0 };
	memory_budget_follow(budget);
	return budget;
}

void memory_budget_start(struct memory_budget *budget, struct layout_slots *layouts)
{
	budget->layouts = layouts;
	if (ticker_start(&budget->ticker, "huddle-memory"))
		g_error("cannot start the memory budget's thread");
}

void memory_budget_free(struct memory_budget *budget)
{
	if (budget->layouts)
		ticker_stop(&budget->ticker);
	memory_gauge_free(budget->gauge);
	g_free(budget);
}

void memory_budget_set_ceiling(struct memory_budget *budget, uint64_t ceiling_bytes)
{
	mutex_lock(&budget->lock);
	budget->ceiling_bytes = ceiling_bytes;
	mutex_unlock(&budget->lock);
	apply(budget);
}

uint64_t memory_budget_for_work(struct memory_budget *budget)
{
	guard(&budget->lock);
	return MAX(budget->room_bytes / 2, LEAST_BUDGET_BYTES);
}

void memory_budget_charge_work(struct memory_budget *budget, uint64_t bytes)
{
	budget->work_bytes = bytes;
}

bool memory_budget_is_overdrawn(struct memory_budget *budget)
{
	return budget->work_bytes > memory_budget_for_work(budget);
}

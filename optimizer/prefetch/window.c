#include "optimizer/prefetch/window.h"

enum { MAX_SPOTS_SCANNED = 2048 };

/* What a unit that nobody has read counts as: as a rule, and beside another such that is needed.
 * The reader is then somewhere new, and the store has such units because they pay there. */
#define LEAST_POPULARITY 0.01F
#define NEW_POPULARITY 0.1F
/* Where memory is short, a window saves this much more: what it leaves out is less likely to be
 * still there from another. */
#define SHORT_MEMORY_GAIN 1.3

enum {
	SERIAL_SIZE_GAIN,
	PARALLEL_SIZE_GAIN,
	MISS_SHARE,
	LEAST_MISS_S,
	NEAR_GAIN,
	NEAR_MISS_GAIN,
	NEAR_MISSES,
	HOLE_ACCESSES
};

static const struct parameter parameters[] = {
	/* What a unit saves if it is needed: its own transfer and its neighbours', as a multiple of
	 * its size, and a share of a miss. */
	[SERIAL_SIZE_GAIN] = { "serial_size_gain", 1.15, 0, 100 },
	[PARALLEL_SIZE_GAIN] = { "parallel_size_gain", 1, 0, 100 },
	[MISS_SHARE] = { "miss_share", 0.1, 0, 1 },
	/* However quick the device, a miss takes this long, for planning and for waking threads. */
	[LEAST_MISS_S] = { "least_miss_s", 0.5e-3, 1e-6, 1 },
	/* What lying next to a needed unit adds for the most read one, as a multiple of its size:
	 * in a window ahead, and beside a miss of which the forecast knows nothing. A layout puts
	 * together what is read together, so a miss is then the best hint that there is. */
	[NEAR_GAIN] = { "near_gain", 2.2, 0, 100 },
	[NEAR_MISS_GAIN] = { "near_miss_gain", 6.3, 0, 100 },
	/* That goes with the root of a unit's popularity, and beyond so many misses' distance it
	 * fades as the root of the distance. */
	[NEAR_MISSES] = { "near_misses", 0.3, 0.01, 100 },
	/* What a hole between two windows costs if it is needed. */
	[HOLE_ACCESSES] = { "hole_accesses", 1.5, 0, 100 },
	{ 0 },
};

const struct prefetch_policy window_policy = {
	.about = { "window", "how far a fetch reaches", false, parameters },
};

/* What values a unit on one device, worked out once for a window: growing is the prefetcher's inner
 * loop. */
struct rates {
	const struct parameter *gains;
	double miss_bytes, access_bytes, size_gain, near_gain, fading;
	double trust; /* in the forecast */
	float least_popularity;
	double cheapness; /* what any saving counts for, beside the price of a byte */
};

/* For a window that grows from a unit. The reader waits for that of a miss, so that one goes by the
 * forecast only as far as this has been right. */
static struct rates rates_on(const struct prefetcher *prefetcher, bool in_store, uint32_t unit)
{
	bool is_miss = prefetcher->forecast.chance[unit] == BEING_READ;
	bool is_new = in_store && !workload_unit_is_read(prefetcher->predictor, unit);
	const struct parameter *gains =
		tuning_parameters(prefetcher->setup.tuning, &window_policy.about);
	const struct device *device = setup_device(&prefetcher->setup, in_store);
	double miss_bytes = MAX(device->latency_s, gains[LEAST_MISS_S].value) * device->bytes_per_s;

	double trust = is_miss ? prefetcher->forecast.match : 1;

	return (struct rates){
		.gains = gains,
		.miss_bytes = miss_bytes,
		.access_bytes = device_access_bytes(device),
		.size_gain = gains[device_is_serial(device) ? SERIAL_SIZE_GAIN : PARALLEL_SIZE_GAIN]
				     .value,
		.near_gain = is_miss ? (1 - trust) * gains[NEAR_MISS_GAIN].value
				     : gains[NEAR_GAIN].value,
		.fading = 1 / (gains[NEAR_MISSES].value * miss_bytes),
		.trust = trust,
		.least_popularity = is_new ? NEW_POPULARITY : LEAST_POPULARITY,
		.cheapness = (prefetcher->inflight.is_short ? SHORT_MEMORY_GAIN : 1) /
			     inflight_byte_price(&prefetcher->inflight),
	};
}

struct worth {
	double value;
	double return_cost; /* of coming back for this unit alone */
};

/* Of a unit that is not in flight. `distance_bytes` is from where the window began: neighbours are
 * likely, whatever the history. */
static inline struct worth unit_worth(const struct prefetcher *prefetcher,
				      const struct rates *rates, uint32_t unit,
				      double distance_bytes)
{
	const struct parameter *gains = rates->gains;
	float forecast = prefetcher->forecast.chance[unit];
	double size_bytes = prefetcher->units->at[unit].size_bytes;
	float popularity = (float)prefetcher->forecast.popularity[unit] * (1.0F / UINT8_MAX);

	if (forecast == BEING_READ)
		return (struct worth){ size_bytes + rates->miss_bytes, 0 };
	if (!is_unserved(prefetcher, unit))
		return (struct worth){ 0 };
	/* What is not needed within the horizon may be later in the run, which raises small
	 * chances most. The power of 3/4 is fitted like the constants. */
	double chance = rates->trust * sqrtf(forecast * sqrtf(forecast));
	double nearness = sqrtf((popularity + rates->least_popularity) /
				(float)(1 + distance_bytes * rates->fading));

	return (struct worth){
		chance * (size_bytes * rates->size_gain +
			  rates->miss_bytes * gains[MISS_SHARE].value) +
			nearness * rates->near_gain * size_bytes,
		MIN(forecast + popularity, 1) * rates->access_bytes * gains[HOLE_ACCESSES].value,
	};
}

/* Moves one end of a window outwards: at least to `floor_bytes`, and then while it pays. A hole
 * that would be left before the next window is closed, if that is cheaper than coming back. */
static void grow(struct prefetcher *prefetcher, const struct rates *rates, struct window *window,
		 int step, uint64_t floor_bytes, double reach_bytes)
{
	uint32_t *end = step > 0 ? &window->last : &window->first;
	uint32_t count = window->in_store ? prefetcher->map->copy_count : prefetcher->units->count;
	struct spot from = spot_at(prefetcher, window->in_store, *end);
	double gain = 0, bytes = 0, best = 0, hole_cost = 0;
	uint32_t index = *end;

	for (int scanned = 0; scanned < MAX_SPOTS_SCANNED; scanned++) {
		index += (uint32_t)step;
		if (index >= count)
			break;
		struct spot spot = spot_at(prefetcher, window->in_store, index);
		bool is_coming = is_in_flight(prefetcher, spot.unit);

		prefetcher->work++;
		if (spot.container != from.container ||
		    (is_coming && ((struct inflight_unit)prefetcher->tracked[spot.unit]).copy ==
					  (window->in_store ? index : IN_DATASET))) {
			if (gain - bytes + hole_cost > best) {
				best = gain - bytes;
				*end = index - (uint32_t)step;
			}
			break;
		}
		bytes = (double)(step > 0 ? spot.end_bytes - from.end_bytes
					  : from.begin_bytes - spot.begin_bytes);
		bool below_floor =
			step > 0 ? spot.begin_bytes < floor_bytes : spot.end_bytes > floor_bytes;

		if (bytes > reach_bytes && !below_floor)
			break;
		if (!is_coming) {
			struct worth worth = unit_worth(prefetcher, rates, spot.unit, bytes);

			gain += worth.value * rates->cheapness;
			hole_cost = MAX(hole_cost, worth.return_cost * rates->cheapness);
		}
		if (below_floor || gain - bytes > best) {
			best = gain - bytes;
			hole_cost = 0;
			*end = index;
		} else if (gain - bytes < best - rates->access_bytes) {
			break;
		}
	}
	window->value += best;
}

struct window window_at(struct prefetcher *prefetcher, bool in_store, uint32_t index,
			uint64_t block_bytes, double reach_bytes)
{
	struct spot spot = spot_at(prefetcher, in_store, index);
	struct rates rates = rates_on(prefetcher, in_store, spot.unit);
	struct window window = { in_store, index, index,
				 unit_worth(prefetcher, &rates, spot.unit, INFINITY).value -
					 (double)(spot.end_bytes - spot.begin_bytes) };
	uint64_t block = MAX(block_bytes, 1);

	grow(prefetcher, &rates, &window, 1, (spot.end_bytes + block - 1) / block * block,
	     reach_bytes);
	grow(prefetcher, &rates, &window, -1, spot.begin_bytes / block * block, reach_bytes);
	return window;
}

struct window sweep_from(const struct prefetcher *prefetcher, uint32_t first, uint32_t end,
			 double most_bytes)
{
	struct window window = { true, first, first, 0 };
	struct spot start = spot_at(prefetcher, true, first), last = start;

	for (uint32_t c = first + 1; c < end; c++) {
		struct spot spot = spot_at(prefetcher, true, c);

		if (spot.container != start.container ||
		    (double)(spot.end_bytes - start.begin_bytes) > most_bytes ||
		    (double)(spot.begin_bytes - last.end_bytes) >
			    device_access_bytes(&prefetcher->setup.store))
			break;
		if (is_wanted_in_store(prefetcher, &spot)) {
			last = spot;
			window.last = c;
		}
	}
	return window;
}

bool window_holds(const struct prefetcher *prefetcher, const struct window *window, uint32_t unit)
{
	const struct store_map *map = prefetcher->map;

	if (!window->in_store)
		return window->first <= unit && unit <= window->last;
	for (uint32_t i = map->first_copy[unit]; i < map->first_copy[unit + 1]; i++)
		if (window->first <= map->copies_of[i] && map->copies_of[i] <= window->last)
			return true;
	return false;
}

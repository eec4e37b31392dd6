#include "optimizer/prefetch/window.h"

enum { MAX_SPOTS_SCANNED = 2048 };

enum {
	SERIAL_SIZE_GAIN,
	PARALLEL_SIZE_GAIN,
	MISS_SHARE,
	LEAST_MISS_S,
	POPULAR_CHANCE,
	NEAR_GAIN,
	NEAR_MISSES,
	HOLE_ACCESSES
};

static const struct parameter parameters[] = {
	/* What a unit saves if it is needed: its own transfer and its neighbours', as a multiple of
	 * its size, and a share of a miss. */
	[SERIAL_SIZE_GAIN] = { "serial_size_gain", 1.15, 0, 100 },
	[PARALLEL_SIZE_GAIN] = { "parallel_size_gain", 1, 0, 100 },
	[MISS_SHARE] = { "miss_share", 0.09, 0, 1 },
	/* However quick the device, a miss takes this long, for planning and for waking threads. */
	[LEAST_MISS_S] = { "least_miss_s", 0.5e-3, 1e-6, 1 },
	/* The chance that the most read unit has, whatever the forecast. */
	[POPULAR_CHANCE] = { "popular_chance", 0.15, 0, 1 },
	/* What lying next to a needed unit adds, as a multiple of the size, and where that has
	 * faded. */
	[NEAR_GAIN] = { "near_gain", 0.8, 0, 100 },
	[NEAR_MISSES] = { "near_misses", 1.4, 0.01, 100 },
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
	double miss_bytes, access_bytes, size_gain, fading;
	double cheapness; /* what any saving counts for, beside the price of a byte */
};

static struct rates rates_on(const struct prefetcher *prefetcher, bool in_store)
{
	const struct parameter *gains =
		tuning_parameters(prefetcher->setup.tuning, &window_policy.about);
	const struct device *device = setup_device(&prefetcher->setup, in_store);
	double miss_bytes = MAX(device->latency_s, gains[LEAST_MISS_S].value) * device->bytes_per_s;

	return (struct rates){ gains,
			       miss_bytes,
			       device_access_bytes(device),
			       device_is_serial(device) ? gains[SERIAL_SIZE_GAIN].value
							: gains[PARALLEL_SIZE_GAIN].value,
			       1 / (gains[NEAR_MISSES].value * miss_bytes),
			       1 / inflight_byte_price(&prefetcher->inflight) };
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
	double popularity = prefetcher->forecast.popularity[unit] * (1.0 / UINT8_MAX);

	if (forecast == BEING_READ)
		return (struct worth){ size_bytes + rates->miss_bytes, 0 };
	if (!is_unserved(prefetcher, unit))
		return (struct worth){ 0 };
	/* What is not needed within the horizon may be later in the run, which raises small
	 * chances most. The power of 3/4 is fitted like the constants. */
	double chance = sqrtf(forecast * sqrtf(forecast));
	double nearness = MAX(0, 1 - distance_bytes * rates->fading);

	chance += (1 - chance) * gains[POPULAR_CHANCE].value * popularity;
	return (struct worth){
		chance * (size_bytes * rates->size_gain +
			  rates->miss_bytes * gains[MISS_SHARE].value) +
			nearness * gains[NEAR_GAIN].value * size_bytes,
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
	struct rates rates = rates_on(prefetcher, in_store);
	struct window window = { in_store, index, index, index,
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
	struct window window = { true, first, first, first, 0 };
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

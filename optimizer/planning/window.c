#include "optimizer/planning/window.h"

enum { MAX_COPIES_TRIED = 8, MAX_SPOTS_SCANNED = 2048 };

static double popularity_of(const struct planner *planner, uint32_t unit)
{
	return (double)planner->popularity[unit] / UINT8_MAX;
}

/* `distance_bytes` is from where the window began: neighbours are likely, whatever the history. */
static double unit_value(const struct planner *planner, const struct device *device, uint32_t unit,
			 double distance_bytes)
{
	double chance = planner->forecast.chance[unit];
	double miss_bytes = fmax(device->latency_s, LEAST_MISS_S) * device->bytes_per_s;
	double size_bytes = planner->workload->units[unit].size_bytes;
	double size_gain = device_is_serial(device) ? SERIAL_SIZE_GAIN : PARALLEL_SIZE_GAIN;

	if (chance == BEING_READ && !is_booked(planner, unit))
		return size_bytes + miss_bytes;
	if (!is_wanted(planner, unit))
		return 0;
	double nearness = fmax(0, 1 - distance_bytes / (NEAR_MISSES * miss_bytes));

	/* Fitted like the constants: windows do better if small chances are raised. */
	chance = sqrt(chance);
	chance += (1 - chance) * POPULAR_CHANCE * popularity_of(planner, unit);
	return chance * (size_bytes * size_gain + miss_bytes * MISS_SHARE) +
	       nearness * NEAR_GAIN * size_bytes;
}

/* What it would cost to come back for this unit alone. */
static double return_cost(const struct planner *planner, const struct device *device, uint32_t unit)
{
	if (!is_wanted(planner, unit))
		return 0;
	return fmin(planner->forecast.chance[unit] + popularity_of(planner, unit), 1) *
	       device_access_bytes(device) * HOLE_ACCESSES;
}

static bool spot_is_booked(const struct planner *planner, bool in_store, uint32_t index,
			   uint32_t unit)
{
	struct booking booking = planner->bookings[unit];

	if (!is_booked(planner, unit))
		return false;
	if (!in_store)
		return booking.copy == IN_DATASET;
	return booking.copy == index || booking.copy == store_map_image(planner->map, index);
}

/* Moves one end of a window outwards: at least to `floor_bytes`, and then while it pays. A hole
 * that would be left before the next window is closed, if that is cheaper than coming back. */
static void grow(const struct planner *planner, struct window *window, int step,
		 uint64_t floor_bytes, double reach_bytes)
{
	const struct device *device = device_of(planner, window->in_store);
	uint32_t *end = step > 0 ? &window->last : &window->first;
	uint32_t count =
		window->in_store ? planner->map->copy_count : planner->workload->unit_count;
	struct spot from = spot_at(planner, window->in_store, *end);
	double gain = 0, bytes = 0, best = 0, hole_cost = 0;
	uint32_t index = *end;

	for (int scanned = 0; scanned < MAX_SPOTS_SCANNED; scanned++) {
		index += (uint32_t)step;
		if (index >= count)
			break;
		struct spot spot = spot_at(planner, window->in_store, index);

		if (spot.container != from.container ||
		    spot_is_booked(planner, window->in_store, index, spot.unit)) {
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
		gain += unit_value(planner, device, spot.unit, bytes);
		hole_cost = fmax(hole_cost, return_cost(planner, device, spot.unit));
		if (below_floor || gain - bytes > best) {
			best = gain - bytes;
			hole_cost = 0;
			*end = index;
		} else if (gain - bytes < best - device_access_bytes(device)) {
			break;
		}
	}
	window->value += best;
}

struct window window_at(const struct planner *planner, bool in_store, uint32_t index,
			uint64_t block_bytes, double reach_bytes)
{
	struct spot spot = spot_at(planner, in_store, index);
	struct window window = { in_store, index, index, index,
				 unit_value(planner, device_of(planner, in_store), spot.unit,
					    INFINITY) -
					 (double)(spot.end_bytes - spot.begin_bytes) };
	uint64_t block = MAX(block_bytes, 1);

	grow(planner, &window, 1, (spot.end_bytes + block - 1) / block * block, reach_bytes);
	grow(planner, &window, -1, spot.begin_bytes / block * block, reach_bytes);
	return window;
}

static bool yields_enough(const struct planner *planner, const struct window *window)
{
	double bytes = device_access_bytes(&planner->setup.store), expected_bytes = 0;

	for (uint32_t c = window->first; c <= window->last; c++) {
		uint32_t unit = planner->map->copies[c].unit;
		double size_bytes = planner->workload->units[unit].size_bytes;

		bytes += size_bytes;
		if (is_wanted(planner, unit))
			expected_bytes += MIN(planner->forecast.chance[unit], 1) * size_bytes;
	}
	return expected_bytes >= bytes * EPISODE_YIELD;
}

/* NONE unless the copy has an image that can be read. */
static uint32_t sound_image(const struct planner *planner, uint32_t copy)
{
	uint32_t image = store_map_image(planner->map, copy);

	return image == NONE || planner->segment_lost[planner->map->copies[image].segment] ? NONE
											   : image;
}

struct window turn_to_anchor(const struct planner *planner, struct window window)
{
	const struct store_map *map = planner->map;

	if (!window.in_store || sound_image(planner, window.anchor) == NONE)
		return window;
	uint32_t anchor_bytes = map->copies[window.anchor].offset_bytes;

	if (anchor_bytes - map->copies[window.first].offset_bytes <=
	    map->copies[window.last].offset_bytes - anchor_bytes)
		return window;
	return (struct window){ true, store_map_image(map, window.last),
				store_map_image(map, window.first),
				store_map_image(map, window.anchor), window.value };
}

/* The dataset is the last resort: a rewrite has already judged the store to be better. */
struct window best_window(const struct planner *planner, uint32_t unit, double reach_bytes)
{
	const struct store_map *map = planner->map;
	uint32_t count = MIN(store_map_copies(map, unit), MAX_COPIES_TRIED);
	struct window best = { .in_store = false };

	for (uint32_t i = 0; i < count; i++) {
		uint32_t copy = map->copies_of[map->first_copy[unit] + i];

		/* An earlier image has given the same window. */
		if (planner->segment_lost[map->copies[copy].segment] ||
		    sound_image(planner, copy) < copy)
			continue;
		struct window window = window_at(planner, true, copy, 0, reach_bytes);

		if (!best.in_store ||
		    (window.value > best.value && yields_enough(planner, &window)))
			best = window;
	}
	return best.in_store ? best : window_at(planner, false, unit, 0, reach_bytes);
}

struct window sweep_from(const struct planner *planner, uint32_t first, uint32_t end,
			 double most_bytes)
{
	struct window window = { true, first, first, first, 0 };
	struct spot start = spot_at(planner, true, first), last = start;

	for (uint32_t c = first + 1; c < end; c++) {
		struct spot spot = spot_at(planner, true, c);

		if (spot.container != start.container ||
		    (double)(spot.end_bytes - start.begin_bytes) > most_bytes ||
		    (double)(spot.begin_bytes - last.end_bytes) >
			    device_access_bytes(&planner->setup.store))
			break;
		if (is_wanted_in_store(planner, &spot)) {
			last = spot;
			window.last = c;
		}
	}
	return window;
}

bool window_holds(const struct planner *planner, const struct window *window, uint32_t unit)
{
	const struct store_map *map = planner->map;

	if (!window->in_store)
		return window->first <= unit && unit <= window->last;
	for (uint32_t i = map->first_copy[unit]; i < map->first_copy[unit + 1]; i++)
		if (window->first <= map->copies_of[i] && map->copies_of[i] <= window->last)
			return true;
	return false;
}

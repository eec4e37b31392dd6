/* A window is a range that is fetched in one sweep. It grows from one copy, in both directions,
 * as far as the reads that it is expected to save pay for the transfer. Values are in bytes of
 * transfer. */
#include "optimizer/planning/planner_state.h"

enum { MAX_COPIES_TRIED = 8, MAX_SPOTS_SCANNED = 2048 };

/* One unit's place: a copy in the store, or the unit itself in the dataset. */
struct spot {
	uint32_t unit, container;
	uint64_t begin_bytes, end_bytes;
};

/* Indexes are into the map's copies or the workload's units, which are both in disk order. */
struct window {
	bool in_store;
	uint32_t first, last;
	uint32_t anchor; /* what it grew from */
	double value;
};

static struct spot spot_at(const struct planner *planner, bool in_store, uint32_t index)
{
	if (!in_store) {
		const struct unit *unit = &planner->workload->units[index];

		return (struct spot){ index, unit->file, unit->offset_bytes, unit_end(unit) };
	}
	const struct copy *copy = &planner->map->copies[index];

	return (struct spot){ copy->unit, copy->segment, copy->offset_bytes,
			      (uint64_t)copy->offset_bytes +
				      planner->workload->units[copy->unit].size_bytes };
}

static const struct device *device_of(const struct planner *planner, bool in_store)
{
	return in_store ? &planner->setup.store : &planner->setup.dataset;
}

static bool is_wanted(const struct planner *planner, uint32_t unit)
{
	return planner->served_in[unit] != planner->epoch && !is_booked(planner, unit) &&
	       !planner->file_retired[planner->workload->units[unit].file];
}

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

static struct window window_at(const struct planner *planner, bool in_store, uint32_t index,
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

/* Takes the same units from the mirror, if the anchor comes sooner there. */
static struct window turn_to_anchor(const struct planner *planner, struct window window)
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
static struct window best_window(const struct planner *planner, uint32_t unit, double reach_bytes)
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

static void book_spot(struct planner *planner, bool in_store, uint32_t index, uint32_t serial)
{
	uint32_t unit = spot_at(planner, in_store, index).unit;

	if (is_booked(planner, unit))
		return;
	planner->bookings[unit] = (struct booking){
		.serial = serial,
		.copy = (in_store ? index : IN_DATASET) & IN_DATASET,
		.expected = planner->forecast.chance[unit] > EXPECTED_CHANCE,
	};
}

static uint64_t fetch_bytes(const struct planner *planner, const struct device *device)
{
	double bytes = fmax(device_latency_bytes(device) * FETCH_MISSES, MIN_FETCH_BYTES);

	return (uint64_t)fmin(bytes, fmax((double)planner->setup.cache_bytes / 8, MAX_UNIT_BYTES));
}

/* Cuts a window between units into fetches of at most `most_bytes`, and returns its bytes. */
static uint64_t book_fetches(struct planner *planner, uint32_t stream_id, uint64_t most_bytes,
			     const struct window *window, struct plan *plan)
{
	struct spot start = spot_at(planner, window->in_store, window->first);
	uint64_t begin_bytes = start.begin_bytes;

	for (uint32_t first = window->first, last;
	     first <= window->last && plan->guesses.count < MAX_PLANNED_FETCHES; first = last + 1) {
		for (last = first; last < window->last; last++)
			if (spot_at(planner, window->in_store, last + 1).end_bytes - begin_bytes >
			    most_bytes)
				break;
		struct fetch *fetch = &plan->guesses.items[plan->guesses.count++];

		*fetch = (struct fetch){
			.size_bytes =
				(uint32_t)(spot_at(planner, window->in_store, last).end_bytes -
					   begin_bytes),
			.offset_bytes = begin_bytes,
			.container = start.container,
			.in_store = window->in_store,
			.continues = first != window->first,
		};
		ledger_add(&planner->ledger, fetch, stream_id, &plan->expired);
		for (uint32_t index = first; index <= last; index++)
			book_spot(planner, window->in_store, index, fetch->serial);
		begin_bytes += fetch->size_bytes;
	}
	return begin_bytes - start.begin_bytes;
}

static uint64_t book_window(struct planner *planner, uint32_t stream_id,
			    const struct window *window, struct plan *plan)
{
	struct window turned = turn_to_anchor(planner, *window);

	return book_fetches(planner, stream_id,
			    fetch_bytes(planner, device_of(planner, window->in_store)), &turned,
			    plan);
}

/* How far one end of a window may go. */
static double reach_of(const struct planner *planner, const struct planner_stream *stream)
{
	return fmin(fmin(REACH_BYTES, (double)planner->setup.cache_bytes / 8),
		    stream->credit_bytes);
}

void window_for_miss(struct planner *planner, struct planner_stream *stream, uint32_t unit,
		     struct plan *plan)
{
	double reach_bytes = reach_of(planner, stream);
	struct window window = best_window(planner, unit, reach_bytes);
	const struct around *around =
		window.in_store ? &stream->around_store : &stream->around_dataset;
	uint64_t block_bytes = MIN(around_block_bytes(around), planner->setup.cache_bytes / 8);

	stream->credit_bytes -=
		(double)(spot_at(planner, window.in_store, window.last).end_bytes -
			 spot_at(planner, window.in_store, window.first).begin_bytes);
	if (block_bytes)
		window = window_at(planner, window.in_store, window.anchor, block_bytes,
				   reach_bytes);
	book_window(planner, stream->id, &window, plan);
}

void window_for_push(struct planner *planner, struct planner_stream *stream, uint32_t unit,
		     struct plan *plan)
{
	struct window window = best_window(planner, unit, reach_of(planner, stream));

	stream->credit_bytes -= (double)book_window(planner, stream->id, &window, plan);
}

static bool is_wanted_in_store(const struct planner *planner, const struct spot *spot)
{
	return is_wanted(planner, spot->unit) && !planner->segment_lost[spot->container];
}

/* From a wanted copy to the last before `end` that is reached without a seek. */
static struct window sweep_from(const struct planner *planner, uint32_t first, uint32_t end,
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

void windows_for_opening(struct planner *planner, struct plan *plan)
{
	const struct store_map *map = planner->map;
	double most_bytes = opening_bound_bytes(&planner->setup);
	/* It has to fit one plan, and leave room for the miss itself. */
	uint64_t piece_bytes = MAX(fetch_bytes(planner, &planner->setup.store),
				   (uint64_t)most_bytes / (MAX_PLANNED_FETCHES * 2 / 3));
	uint64_t bytes = 0;

	for (uint32_t i = 0; i < map->opening_count; i++) {
		for (uint32_t c = map->opening[i].first; c < map->opening[i].end; c++) {
			struct spot spot = spot_at(planner, true, c);

			if ((double)bytes >= most_bytes ||
			    plan->guesses.count >= MAX_PLANNED_FETCHES * 3 / 4)
				return;
			if (!is_wanted_in_store(planner, &spot))
				continue;
			struct window window = sweep_from(planner, c, map->opening[i].end,
							  most_bytes - (double)bytes);

			bytes += book_fetches(planner, NO_STREAM, piece_bytes, &window, plan);
			c = window.last;
		}
	}
}

static void plan_lookups(struct planner *planner, struct plan *plan)
{
	const struct forecast *forecast = &planner->forecast;

	for (uint32_t i = 0;
	     i < forecast->expected->len && plan->lookup_count < MAX_PLANNED_LOOKUPS; i++) {
		uint32_t unit = g_array_index(forecast->expected, uint32_t, i);
		uint32_t file = planner->workload->units[unit].file;

		if (forecast->chance[unit] < LOOKUP_CHANCE ||
		    planner->looked_up_in[file] == planner->epoch)
			continue;
		planner->looked_up_in[file] = planner->epoch;
		plan->lookups[plan->lookup_count++] = file;
	}
}

static bool window_holds(const struct planner *planner, const struct window *window, uint32_t unit)
{
	const struct store_map *map = planner->map;

	if (!window->in_store)
		return window->first <= unit && unit <= window->last;
	for (uint32_t i = map->first_copy[unit]; i < map->first_copy[unit + 1]; i++)
		if (window->first <= map->copies_of[i] && map->copies_of[i] <= window->last)
			return true;
	return false;
}

/* Windows that were not worth a guess. Their other units would only lead to them again. */
struct refusals {
	uint32_t count;
	struct window windows[MAX_REFUSALS];
};

static bool was_refused(const struct planner *planner, const struct refusals *refusals,
			uint32_t unit)
{
	for (uint32_t i = refusals->count; i--;)
		if (window_holds(planner, &refusals->windows[i], unit))
			return true;
	return false;
}

void windows_ahead(struct planner *planner, struct planner_stream *stream, struct plan *plan)
{
	const struct forecast *forecast = &planner->forecast;
	double room_bytes = (double)planner->setup.cache_bytes / 4;
	struct refusals refusals = { 0 };

	for (uint32_t i = 0;
	     i < forecast->expected->len && stream->credit_bytes > 0 && room_bytes > 0 &&
	     refusals.count < MAX_REFUSALS && plan->guesses.count < MAX_PLANNED_FETCHES;
	     i++) {
		uint32_t unit = g_array_index(forecast->expected, uint32_t, i);

		if (forecast->chance[unit] < GUESS_CHANCE || !is_wanted(planner, unit) ||
		    was_refused(planner, &refusals, unit))
			continue;
		struct window window = best_window(planner, unit, reach_of(planner, stream));
		const struct device *device = device_of(planner, window.in_store);

		if (window.value + forecast->chance[unit] * device_latency_bytes(device) <
		    device_access_bytes(device) * GUESS_ACCESSES) {
			refusals.windows[refusals.count++] = window;
			continue;
		}
		double bytes = (double)book_window(planner, stream->id, &window, plan);

		stream->credit_bytes -= bytes;
		room_bytes -= bytes;
	}
	if (stream->credit_bytes > 0)
		plan_lookups(planner, plan);
}

uint32_t window_in_file(struct planner *planner, struct planner_stream *stream,
			const struct access *access, uint64_t begin_bytes, uint64_t end_bytes,
			struct plan *plan)
{
	const struct workload *workload = planner->workload;
	struct fetch *fetch = &plan->urgent.items[plan->urgent.count++];

	*fetch = (struct fetch){
		.size_bytes = (uint32_t)(end_bytes - begin_bytes),
		.offset_bytes = begin_bytes,
		.container = NONE,
	};
	ledger_add(&planner->ledger, fetch, stream->id, &plan->expired);
	ledger_claim(&planner->ledger, fetch->serial);
	if (access->file == NONE)
		return fetch->serial;
	for (uint32_t unit = workload_seek(workload, access->file, begin_bytes);
	     unit < workload->first_unit[access->file + 1] &&
	     unit_end(&workload->units[unit]) <= end_bytes;
	     unit++)
		if (workload->units[unit].offset_bytes >= begin_bytes)
			book_spot(planner, false, unit, fetch->serial);
	return fetch->serial;
}

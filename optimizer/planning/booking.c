/* Decides which windows are fetched, cuts them into fetches, and books their units. */
#include "optimizer/planning/window.h"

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

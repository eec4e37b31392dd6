/* What the prefetcher does for each read. */
#include "optimizer/prefetch/issue.h"

/* Calls one hook of each policy that is on. */
#define call_policies(prefetcher, hook, ...)                                                    \
	for (const struct prefetch_policy *const *each = (prefetcher)->policies; *each; each++) \
		if ((*each)->hook)                                                              \
	(*each)->hook(prefetcher, __VA_ARGS__)

static void adopt_stream(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			 const struct access *access)
{
	bool is_new = !stream->prefetcher_id;

	mutex_lock(&prefetcher->lock);
	stream->prefetcher_id = prefetcher->id;
	stream->setup = prefetcher->setup;
	mutex_unlock(&prefetcher->lock);
	stream->id = ++prefetcher->stream_count;
	stream->units_since_plan = stream->context.count = stream->block_count = 0;
	stream->context.thinking_s = stream->context.transfer_s = 0;
	stream->trailing_fetches = 0;
	stream->context_units = MAX_CONTEXT_UNITS;
	stream->keeps_speculation = stream->is_crowded = false;
	account_open(&stream->account, ACCOUNT_OF_STREAM);
	call_policies(prefetcher, begin_stream, stream, access, is_new);
}

static void begin_plan(struct plan *plan)
{
	plan->urgent.count = plan->speculative.count = plan->expired.count = 0;
	plan->ranges.count = plan->lookup_count = plan->spare_count = 0;
	plan->walks_metadata = plan->looks_up_successors = plan->fills_neighbours = false;
}

static void make_forecast(struct prefetcher *prefetcher, struct prefetch_stream *stream)
{
	struct forecast *forecast = &prefetcher->forecast;
	/* What lies further ahead than this would be pushed out before the reader came to it. Where
	 * memory is short a window gets no second chance, and has to know all that does not. */
	double horizon_bytes = (double)stream->setup.cache_bytes / 2;

	if (!prefetcher->inflight.is_short)
		horizon_bytes = fmin(horizon_bytes,
				     forecast_horizon_bytes(forecast, &stream->setup.dataset));
	forecast_make(forecast, &stream->context, stream->context_units, horizon_bytes);
	prefetcher->work += forecast->work;
	stream->units_since_plan = 0;
}

/* A unit that is asked for again was dropped by the kernel, and others may have been too. */
static void note_served(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			uint32_t unit, const struct piece *piece)
{
	if (!stream->context.count || context_unit(&stream->context, 0) != unit) {
		context_add(&stream->context, unit);
		stream->units_since_plan++;
	}
	if (piece->offset_bytes != prefetcher->units->at[unit].offset_bytes)
		return;
	struct inflight_unit tracked = prefetcher->tracked[unit];

	if (prefetcher->doubt > 0)
		prefetcher->doubt--;
	if (prefetcher->served_in[unit] == prefetcher->epoch)
		begin_epoch(prefetcher);
	if (tracked.spent)
		prefetcher->tracked[unit] = (struct inflight_unit){ 0 };
	prefetcher->served_in[unit] = prefetcher->epoch;
}

/* Cuts an access at the units. Gives each piece's unit, or NONE; true if there is such a gap. */
static bool cut_into_pieces(const struct prefetcher *prefetcher, const struct access *access,
			    struct route *route, uint32_t *units)
{
	const struct unit_table *table = prefetcher->units;
	uint64_t at = access->offset_bytes, end = at + access->size_bytes;
	uint32_t unit = 0, last = 0;
	bool has_gap = false;

	if (access->file != NONE) {
		unit = units_seek(table, access->file, at);
		last = table->first_of_file[access->file + 1];
	}
	route->piece_count = 0;
	while (at < end) {
		uint64_t unit_begin = unit < last ? table->at[unit].offset_bytes : end;
		bool in_gap = at < unit_begin;
		uint64_t until = MIN(in_gap ? unit_begin : unit_end(&table->at[unit]), end);

		units[route->piece_count] = in_gap ? NONE : unit++;
		route->pieces[route->piece_count++] =
			(struct piece){ at, (uint32_t)(until - at), .copy = NONE };
		has_gap |= in_gap;
		at = until;
	}
	return has_gap;
}

/* Points a piece at the fetch that has its unit, if there is one. */
static bool follow_fetch(struct prefetcher *prefetcher, uint32_t unit, struct piece *piece)
{
	struct inflight_unit tracked = prefetcher->tracked[unit];
	bool in_store = tracked.copy != IN_DATASET;

	if (!is_in_flight(prefetcher, unit) ||
	    (in_store && prefetcher->segment_lost[prefetcher->map->copies[tracked.copy].segment]))
		return false;
	piece->serial = tracked.serial;
	piece->copy = in_store ? tracked.copy : NONE;
	return true;
}

/* Returns its entry as it was. */
static struct inflight_unit mark_spent(struct prefetcher *prefetcher, uint32_t unit,
				       const struct piece *piece)
{
	struct inflight_unit tracked = prefetcher->tracked[unit], spent = tracked;

	spent.spent = true;
	if (tracked.serial && piece->offset_bytes == prefetcher->units->at[unit].offset_bytes)
		prefetcher->tracked[unit] = spent;
	return tracked;
}

/* Speculative reads are paid for by the ones that were used. */
static void account_for(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			const struct access *access, uint32_t unit, const struct piece *piece)
{
	struct inflight_unit tracked = { 0 };

	if (unit != NONE)
		tracked = mark_spent(prefetcher, unit, piece);
	if (piece->serial)
		inflight_use(&prefetcher->inflight, piece->serial, piece->size_bytes,
			     piece->foreseen);
	if (unit != NONE)
		account_earn(&stream->account, piece->size_bytes, piece->foreseen);
	if (piece->foreseen && tracked.expected)
		return;
	call_policies(prefetcher, on_surprise, stream, &(struct observed){ access, piece, unit });
}

static const struct recent_block *block_with(const struct prefetcher *prefetcher,
					     const struct prefetch_stream *stream,
					     uint64_t file_key, uint64_t offset_bytes)
{
	for (uint32_t age = 0; age < MIN(stream->block_count, RECENT_BLOCKS); age++) {
		const struct recent_block *block =
			&stream->blocks[(stream->block_count - 1 - age) % RECENT_BLOCKS];

		if (block->file_key == file_key && block->begin_bytes <= offset_bytes &&
		    offset_bytes < block->end_bytes &&
		    inflight_state(&prefetcher->inflight, block->serial) != FETCH_DEAD)
			return block;
	}
	return NULL;
}

/* Fetches the aligned blocks of the dataset that hold a range, unless that was done already. */
static uint32_t fetch_around(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			     const struct access *access, uint64_t begin_bytes, struct plan *plan)
{
	uint64_t block_bytes = access->is_kept
				       ? 0
				       : around_miss(prefetcher, stream, access, begin_bytes,
						     inflight_byte_price(&prefetcher->inflight));
	uint64_t end_bytes = access->offset_bytes + access->size_bytes;

	if (!block_bytes)
		return 0;
	struct recent_block block = {
		.file_key = access->file_key,
		.begin_bytes = begin_bytes / block_bytes * block_bytes,
		.end_bytes = MIN((end_bytes + block_bytes - 1) / block_bytes * block_bytes,
				 access->file_bytes),
	};

	if (block.end_bytes - block.begin_bytes <= end_bytes - begin_bytes)
		return 0;
	mutex_lock(&prefetcher->lock);
	block.serial =
		issue_in_file(prefetcher, stream, access, block.begin_bytes, block.end_bytes, plan);
	mutex_unlock(&prefetcher->lock);
	stream->blocks[stream->block_count++ % RECENT_BLOCKS] = block;
	return block.serial;
}

/* The dataset has to be read anyway, so it also serves the units that are not at hand. */
static void route_to_dataset(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			     const struct access *access, struct route *route, struct plan *plan)
{
	uint32_t serial = 0;
	bool missed = false;

	for (struct piece *piece = route->pieces; piece < route->pieces + route->piece_count;
	     piece++) {
		if (piece->foreseen &&
		    inflight_state(&prefetcher->inflight, piece->serial) == FETCH_STARTED)
			continue;
		uint64_t at = piece->offset_bytes, end = at + piece->size_bytes;
		const struct recent_block *block = NULL;

		while (!missed && at < end &&
		       (block = block_with(prefetcher, stream, access->file_key, at)))
			at = block->end_bytes;
		if (!block && !missed) {
			serial = fetch_around(prefetcher, stream, access, at, plan);
			missed = true;
		}
		piece->copy = NONE;
		piece->foreseen = block;
		piece->serial = block ? block->serial : serial;
	}
}

void prefetcher_plan_mount(struct prefetcher *prefetcher, struct plan *plan)
{
	begin_plan(plan);
	guard(&prefetcher->lock);
	call_policies(prefetcher, at_mount, plan);
}

void prefetcher_plan_open(struct prefetcher *prefetcher, const struct access *access,
			  struct plan *plan)
{
	begin_plan(plan);
	call_policies(prefetcher, on_open, access, plan);
}

static bool a_policy_is_due(const struct prefetcher *prefetcher,
			    const struct prefetch_stream *stream)
{
	for (const struct prefetch_policy *const *each = prefetcher->policies; *each; each++)
		if ((*each)->is_due && (*each)->is_due(stream))
			return true;
	return false;
}

/* What was not fetched need not be paid for. */
static void withdraw_speculative(struct prefetcher *prefetcher, struct prefetch_stream *stream,
				 bool spares_begun)
{
	stream->account.credit_bytes +=
		(double)inflight_withdraw(&prefetcher->inflight, stream->id, spares_begun);
}

/* A miss shows that the speculative reads were off, so those that have not begun are made again. */
static void route_misses(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			 const struct access *access, const uint32_t *units, struct route *route,
			 struct plan *plan)
{
	withdraw_speculative(prefetcher, stream, false);
	make_forecast(prefetcher, stream);
	/* The rest of this very read is certain, and must not look served. */
	for (uint32_t i = 0; i < route->piece_count; i++)
		forecast_insist(&prefetcher->forecast, units[i]);
	call_policies(prefetcher, on_miss, stream, plan);
	for (uint32_t i = 0; i < route->piece_count; i++) {
		struct piece *piece = &route->pieces[i];

		piece->foreseen &=
			inflight_state(&prefetcher->inflight, piece->serial) != FETCH_DEAD;
		if (!follow_fetch(prefetcher, units[i], piece)) {
			prefetcher->tracked[units[i]] = (struct inflight_unit){ 0 };
			issue_for_miss(prefetcher, stream, access, units[i], plan);
			if (!follow_fetch(prefetcher, units[i], piece))
				*piece = (struct piece){ piece->offset_bytes, piece->size_bytes,
							 .copy = NONE };
		}
		start_now(prefetcher, stream, piece->serial, plan);
	}
	call_policies(prefetcher, plan_ahead, stream, plan);
}

/* The caller has that file open, and need not find it by its number. */
static void mark_own_file(const struct access *access, struct fetches *urgent)
{
	for (struct fetch *fetch = urgent->items; fetch < urgent->items + urgent->count; fetch++)
		if (!fetch->in_store && fetch->container == access->file)
			fetch->container = NONE;
}

static void route_pieces(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			 const struct access *access, struct route *route, struct plan *plan)
{
	uint32_t units[MAX_PIECES];
	bool has_gap = cut_into_pieces(prefetcher, access, route, units);
	bool missed = false, queued = false;

	/* A quick device has time to spare at any pace. */
	if (!device_is_quick(&stream->setup.dataset))
		context_add_pace(&stream->context, access, &stream->setup.store);
	for (uint32_t i = 0; i < route->piece_count; i++) {
		struct piece *piece = &route->pieces[i];

		call_policies(prefetcher, on_read, stream,
			      &(struct observed){ access, piece, units[i] });
		if (units[i] == NONE)
			continue;
		note_served(prefetcher, stream, units[i], piece);
		piece->foreseen = follow_fetch(prefetcher, units[i], piece);
		missed |= !piece->foreseen;
		queued |= inflight_state(&prefetcher->inflight, piece->serial) == FETCH_QUEUED;
	}
	missed |= a_policy_is_due(prefetcher, stream);
	if (has_gap) {
		route_to_dataset(prefetcher, stream, access, route, plan);
	} else if (missed || queued) {
		mutex_lock(&prefetcher->lock);
		call_policies(prefetcher, on_wait, stream, plan);
		if (missed)
			route_misses(prefetcher, stream, access, units, route, plan);
		for (uint32_t i = 0; i < route->piece_count; i++)
			start_now(prefetcher, stream, route->pieces[i].serial, plan);
		mutex_unlock(&prefetcher->lock);
	}
	for (uint32_t i = 0; i < route->piece_count; i++)
		account_for(prefetcher, stream, access, units[i], &route->pieces[i]);
	mark_own_file(access, &plan->urgent);
}

void prefetcher_route(struct prefetcher *prefetcher, struct prefetch_stream *stream,
		      const struct access *access, struct route *route, struct plan *plan)
{
	if (stream->prefetcher_id != prefetcher->id)
		adopt_stream(prefetcher, stream, access);
	stream->setup.cache_bytes = prefetcher->inflight.bound_bytes;
	begin_plan(plan);
	route->piece_count = 0;
	route->is_read_ahead = false;
	if (!access->is_scan)
		route_pieces(prefetcher, stream, access, route, plan);
	call_policies(prefetcher, on_access, stream, access, route, plan);
}

bool prefetcher_expects(const struct prefetcher *prefetcher, uint32_t unit)
{
	return prefetcher->forecast.chance[unit] > EXPECTED_CHANCE ||
	       is_in_flight(prefetcher, unit);
}

uint32_t prefetcher_any_copy(const struct prefetcher *prefetcher, uint32_t unit)
{
	const struct store_map *map = prefetcher->map;

	for (uint32_t i = map->first_copy[unit]; i < map->first_copy[unit + 1]; i++)
		if (!prefetcher->segment_lost[map->copies[map->copies_of[i]].segment])
			return map->copies_of[i];
	return NONE;
}

bool prefetcher_route_populating(struct prefetcher *prefetcher, const struct access *access,
				 struct route *route)
{
	uint32_t units[MAX_PIECES];
	bool is_forgotten = false;

	route->is_read_ahead = false;
	cut_into_pieces(prefetcher, access, route, units);
	for (uint32_t i = 0; i < route->piece_count; i++) {
		struct piece *piece = &route->pieces[i];

		if (units[i] == NONE)
			continue;
		if (follow_fetch(prefetcher, units[i], piece)) {
			inflight_use(&prefetcher->inflight, piece->serial, piece->size_bytes, true);
			mark_spent(prefetcher, units[i], piece);
		} else {
			uint32_t serial =
				((struct inflight_unit)prefetcher->tracked[units[i]]).serial;

			piece->copy = prefetcher_any_copy(prefetcher, units[i]);
			is_forgotten |= serial &&
					inflight_state(&prefetcher->inflight, serial) == FETCH_DEAD;
		}
		if (piece->offset_bytes == prefetcher->units->at[units[i]].offset_bytes)
			prefetcher->served_in[units[i]] = prefetcher->epoch;
	}
	return !is_forgotten || prefetcher->populated.takes_forecasts;
}

bool prefetcher_look_ahead(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			   struct plan *plan)
{
	if (stream->prefetcher_id != prefetcher->id ||
	    stream->units_since_plan < prefetcher->forecast.replan_units ||
	    stream->account.credit_bytes <= 0 || !mutex_try(&prefetcher->lock))
		return false;
	begin_plan(plan);
	/* The new forecast knows better what comes first. */
	if (!stream->keeps_speculation)
		withdraw_speculative(prefetcher, stream, true);
	make_forecast(prefetcher, stream);
	call_policies(prefetcher, plan_ahead, stream, plan);
	mutex_unlock(&prefetcher->lock);
	return true;
}

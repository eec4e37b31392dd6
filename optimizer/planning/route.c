/* What the planner does for each read. */
#include "optimizer/planning/urgency.h"

static bool has_units(const struct workload *workload, uint32_t file)
{
	return file != NONE && workload_has_units(workload, file);
}

static void adopt_stream(struct planner *planner, struct planner_stream *stream,
			 const struct access *access)
{
	/* One that comes from another planner is in mid-run. */
	stream->awaits_opening = !stream->planner_id && planner->map->opening_count;
	pthread_mutex_lock(&planner->lock);
	stream->planner_id = planner->id;
	stream->setup = planner->setup;
	pthread_mutex_unlock(&planner->lock);
	stream->id = ++planner->stream_count;
	stream->units_since_plan = 0;
	stream->last_wait = stream->crowded_waits = 0;
	stream->credit_bytes = FIRST_CREDIT_BYTES;
	stream->context.count = 0;
	stream->block_count = 0;
	pushing_init(&stream->pushing);
	/* A stream that begins in a file with no history may well be reading at random. */
	if (has_units(planner->workload, access->file))
		around_bet(&stream->around_dataset, &stream->setup.dataset);
	else
		memset(&stream->around_dataset, 0, sizeof(stream->around_dataset));
	around_bet(&stream->around_store, &stream->setup.store);
}

static void begin_plan(struct plan *plan)
{
	plan->urgent.count = plan->guesses.count = plan->expired.count = 0;
	plan->pushes.count = plan->lookup_count = 0;
}

static void make_forecast(struct planner *planner, struct planner_stream *stream)
{
	double horizon_bytes = device_latency_bytes(&stream->setup.dataset) * HORIZON_MISSES;

	forecast_make(&planner->forecast, &stream->context,
		      stream->pushing.is_welcome ? PUSHED_CONTEXT_UNITS : CONTEXT_UNITS,
		      CLAMP(horizon_bytes, MIN_HORIZON_BYTES, MAX_HORIZON_BYTES));
	stream->units_since_plan = 0;
}

static void add_piece(struct route *route, uint64_t begin_bytes, uint64_t end_bytes)
{
	route->pieces[route->piece_count++] =
		(struct piece){ begin_bytes, (uint32_t)(end_bytes - begin_bytes), NONE, 0, false };
}

/* A unit that is asked for again was dropped by the kernel, and others may have been too. */
static void note_served(struct planner *planner, struct planner_stream *stream, uint32_t unit,
			const struct piece *piece)
{
	if (!stream->context.count || context_unit(&stream->context, 0) != unit) {
		context_add(&stream->context, unit);
		stream->units_since_plan++;
	}
	if (piece->offset_bytes != planner->workload->units[unit].offset_bytes)
		return;
	struct booking booking = planner->bookings[unit];

	if (planner->doubt > 0)
		planner->doubt--;
	if (planner->served_in[unit] == planner->epoch)
		begin_epoch(planner);
	if (booking.spent)
		planner->bookings[unit] = (struct booking){ 0 };
	planner->served_in[unit] = planner->epoch;
}

/* Cuts an access at the units. Gives each piece's unit, or NONE; true if there is such a gap. */
static bool cut_into_pieces(const struct planner *planner, const struct access *access,
			    struct route *route, uint32_t *units)
{
	const struct workload *workload = planner->workload;
	uint64_t at = access->offset_bytes, end = at + access->size_bytes;
	uint32_t unit = 0, last = 0;
	bool has_gap = false;

	if (access->file != NONE) {
		unit = workload_seek(workload, access->file, at);
		last = workload->first_unit[access->file + 1];
	}
	route->piece_count = 0;
	while (at < end) {
		uint64_t unit_begin = unit < last ? workload->units[unit].offset_bytes : end;
		bool in_gap = at < unit_begin;
		uint64_t until = MIN(in_gap ? unit_begin : unit_end(&workload->units[unit]), end);

		units[route->piece_count] = in_gap ? NONE : unit++;
		add_piece(route, at, until);
		has_gap |= in_gap;
		at = until;
	}
	return has_gap;
}

/* Points a piece at the fetch that has its unit, if there is one. */
static bool follow_booking(struct planner *planner, uint32_t unit, struct piece *piece)
{
	struct booking booking = planner->bookings[unit];
	bool in_store = booking.copy != IN_DATASET;

	if (!is_booked(planner, unit) ||
	    (in_store && planner->segment_lost[planner->map->copies[booking.copy].segment]))
		return false;
	piece->serial = booking.serial;
	piece->copy = in_store ? booking.copy : NONE;
	return true;
}

static void observe_in_store(const struct planner *planner, struct planner_stream *stream,
			     const struct piece *piece)
{
	/* Windows grow in the earlier of two mirrors. */
	const struct copy *copy =
		&planner->map->copies[MIN(piece->copy, store_map_image(planner->map, piece->copy))];

	around_observe(&stream->around_store, &stream->setup.store, copy->segment, UINT64_MAX,
		       copy->offset_bytes, piece->size_bytes);
}

static void observe_in_dataset(struct planner_stream *stream, const struct access *access,
			       const struct piece *piece)
{
	around_observe(&stream->around_dataset, &stream->setup.dataset, access->file_key,
		       access->file_bytes, piece->offset_bytes, piece->size_bytes);
}

/* Returns the booking as it was. */
static struct booking spend_booking(struct planner *planner, uint32_t unit,
				    const struct piece *piece)
{
	struct booking booking = planner->bookings[unit], spent = booking;

	spent.spent = true;
	if (booking.serial && piece->offset_bytes == planner->workload->units[unit].offset_bytes)
		planner->bookings[unit] = spent;
	return booking;
}

/* Guesses are paid for by the ones that were used. The rest tell how far to read around. */
static void account_for(struct planner *planner, struct planner_stream *stream,
			const struct access *access, uint32_t unit, const struct piece *piece)
{
	struct booking booking = { 0 };

	if (unit != NONE)
		booking = spend_booking(planner, unit, piece);
	if (piece->serial)
		ledger_use(&planner->ledger, piece->serial, piece->size_bytes, piece->foreseen);
	if (unit != NONE)
		stream_earn(stream, piece->size_bytes * (piece->foreseen ? CREDIT_FOR_A_HIT
									 : CREDIT_FOR_A_MISS));
	if (piece->foreseen && booking.expected)
		return;
	if (piece->copy != NONE)
		observe_in_store(planner, stream, piece);
	else
		observe_in_dataset(stream, access, piece);
}

static const struct recent_block *block_with(const struct planner *planner,
					     const struct planner_stream *stream, uint64_t file_key,
					     uint64_t offset_bytes)
{
	for (uint32_t age = 0; age < MIN(stream->block_count, RECENT_BLOCKS); age++) {
		const struct recent_block *block =
			&stream->blocks[(stream->block_count - 1 - age) % RECENT_BLOCKS];

		if (block->file_key == file_key && block->begin_bytes <= offset_bytes &&
		    offset_bytes < block->end_bytes &&
		    ledger_state(&planner->ledger, block->serial) != FETCH_DEAD)
			return block;
	}
	return NULL;
}

/* Fetches the aligned blocks of the dataset that hold a range, unless that was done already. */
static uint32_t fetch_around(struct planner *planner, struct planner_stream *stream,
			     const struct access *access, uint64_t begin_bytes, struct plan *plan)
{
	uint64_t block_bytes = around_block_bytes(&stream->around_dataset);
	uint64_t end_bytes = access->offset_bytes + access->size_bytes;

	while (block_bytes > stream->setup.cache_bytes / 8)
		block_bytes /= 2;
	if (block_bytes < PAGE_BYTES)
		return 0;
	struct recent_block block = {
		.file_key = access->file_key,
		.begin_bytes = begin_bytes / block_bytes * block_bytes,
		.end_bytes = MIN((end_bytes + block_bytes - 1) / block_bytes * block_bytes,
				 access->file_bytes),
	};

	if (block.end_bytes - block.begin_bytes <= end_bytes - begin_bytes)
		return 0;
	pthread_mutex_lock(&planner->lock);
	block.serial =
		window_in_file(planner, stream, access, block.begin_bytes, block.end_bytes, plan);
	pthread_mutex_unlock(&planner->lock);
	stream->blocks[stream->block_count++ % RECENT_BLOCKS] = block;
	return block.serial;
}

/* The dataset has to be read anyway, so it also serves the units that are not at hand. */
static void route_to_dataset(struct planner *planner, struct planner_stream *stream,
			     const struct access *access, struct route *route, struct plan *plan)
{
	uint32_t serial = 0;
	bool missed = false;

	for (struct piece *piece = route->pieces; piece < route->pieces + route->piece_count;
	     piece++) {
		if (piece->foreseen &&
		    ledger_state(&planner->ledger, piece->serial) == FETCH_STARTED)
			continue;
		uint64_t at = piece->offset_bytes, end = at + piece->size_bytes;
		const struct recent_block *block = NULL;

		while (!missed && at < end &&
		       (block = block_with(planner, stream, access->file_key, at)))
			at = block->end_bytes;
		if (!block && !missed) {
			serial = fetch_around(planner, stream, access, at, plan);
			missed = true;
		}
		piece->copy = NONE;
		piece->foreseen = block;
		piece->serial = block ? block->serial : serial;
	}
}

static bool opening_is_due(const struct planner_stream *stream)
{
	return stream->awaits_opening && stream->context.count >= OPENING_UNITS;
}

void planner_guess_opening(struct planner *planner, struct plan *plan)
{
	begin_plan(plan);
	pthread_mutex_lock(&planner->lock);
	windows_for_opening(planner, plan);
	pthread_mutex_unlock(&planner->lock);
}

/* It is all urgent: as guesses, it would be cut up by the stream's misses at a seek each. What was
 * guessed may have left the cache since, and costs nothing to ask for again if it has not. */
static void sweep_opening(struct planner *planner, struct plan *plan)
{
	struct fetches *booked = &plan->guesses;

	ledger_strike_out(&planner->ledger, NO_STREAM);
	windows_for_opening(planner, plan);
	if (booked->count)
		make_urgent(&planner->ledger, booked->items[0].serial,
			    booked->items[booked->count - 1].serial, plan);
	booked->count = 0;
}

static void start_opening(struct planner *planner, struct planner_stream *stream, struct plan *plan)
{
	stream->awaits_opening = false;
	if (planner->sweep)
		return;
	if (device_is_serial(&planner->setup.store))
		sweep_opening(planner, plan);
	else
		windows_for_opening(planner, plan);
	planner->sweep = (uint32_t)planner_new_id();
}

/* What was not fetched need not be paid for. */
static void withdraw_guesses(struct planner *planner, struct planner_stream *stream,
			     bool spares_begun)
{
	stream->credit_bytes += (double)ledger_withdraw(&planner->ledger, stream->id, spares_begun);
}

/* A miss shows that the guesses were off, so those that have not begun are made again. */
static void route_misses(struct planner *planner, struct planner_stream *stream,
			 const uint32_t *units, struct route *route, struct plan *plan)
{
	withdraw_guesses(planner, stream, false);
	make_forecast(planner, stream);
	/* The rest of this very read is certain, and must not look served. */
	for (uint32_t i = 0; i < route->piece_count; i++)
		forecast_insist(&planner->forecast, units[i]);
	if (opening_is_due(stream))
		start_opening(planner, stream, plan);
	for (uint32_t i = 0; i < route->piece_count; i++) {
		struct piece *piece = &route->pieces[i];

		piece->foreseen &= ledger_state(&planner->ledger, piece->serial) != FETCH_DEAD;
		if (!follow_booking(planner, units[i], piece)) {
			planner->bookings[units[i]] = (struct booking){ 0 };
			window_for_miss(planner, stream, units[i], plan);
			if (!follow_booking(planner, units[i], piece))
				*piece = (struct piece){ piece->offset_bytes, piece->size_bytes,
							 NONE, 0, false };
		}
		start_now(planner, stream, piece->serial, plan);
	}
	windows_ahead(planner, stream, plan);
	pushes_ahead(planner, stream, plan);
}

/* The caller has that file open. A window that is finished for the reader may lie in another. */
static void mark_own_file(const struct access *access, struct fetches *urgent)
{
	for (struct fetch *fetch = urgent->items; fetch < urgent->items + urgent->count; fetch++)
		if (!fetch->in_store && fetch->container == access->file)
			fetch->container = NONE;
}

void planner_route(struct planner *planner, struct planner_stream *stream,
		   const struct access *access, struct route *route, struct plan *plan)
{
	uint32_t units[MAX_PIECES];
	bool has_gap = cut_into_pieces(planner, access, route, units);
	bool missed = false, queued = false;

	if (stream->planner_id != planner->id)
		adopt_stream(planner, stream, access);
	if (access->file != NONE && planner->takes_pushes[access->file] != access->takes_pushes)
		planner->takes_pushes[access->file] = access->takes_pushes;
	stream->pushing.is_welcome |= access->takes_pushes && planner->pushes_forecasts;
	begin_plan(plan);
	for (uint32_t i = 0; i < route->piece_count; i++) {
		struct piece *piece = &route->pieces[i];

		pushing_observe(planner, stream, units[i], piece->size_bytes);
		if (units[i] == NONE)
			continue;
		note_served(planner, stream, units[i], piece);
		piece->foreseen = follow_booking(planner, units[i], piece);
		missed |= !piece->foreseen;
		queued |= ledger_state(&planner->ledger, piece->serial) == FETCH_QUEUED;
	}
	missed |= opening_is_due(stream);
	if (has_gap) {
		route_to_dataset(planner, stream, access, route, plan);
	} else if (missed || queued) {
		pthread_mutex_lock(&planner->lock);
		note_wait(planner, stream);
		finish_sweep(planner, stream, plan);
		if (missed)
			route_misses(planner, stream, units, route, plan);
		for (uint32_t i = 0; i < route->piece_count; i++)
			start_now(planner, stream, route->pieces[i].serial, plan);
		pthread_mutex_unlock(&planner->lock);
	}
	for (uint32_t i = 0; i < route->piece_count; i++)
		account_for(planner, stream, access, units[i], &route->pieces[i]);
	mark_own_file(access, &plan->urgent);
}

static uint32_t any_copy(const struct planner *planner, uint32_t unit)
{
	const struct store_map *map = planner->map;

	for (uint32_t i = map->first_copy[unit]; i < map->first_copy[unit + 1]; i++)
		if (!planner->segment_lost[map->copies[map->copies_of[i]].segment])
			return map->copies_of[i];
	return NONE;
}

void planner_route_push(struct planner *planner, const struct access *access, struct route *route)
{
	uint32_t units[MAX_PIECES];

	cut_into_pieces(planner, access, route, units);
	for (uint32_t i = 0; i < route->piece_count; i++) {
		struct piece *piece = &route->pieces[i];

		if (units[i] == NONE)
			continue;
		if (follow_booking(planner, units[i], piece)) {
			ledger_use(&planner->ledger, piece->serial, piece->size_bytes, true);
			spend_booking(planner, units[i], piece);
		} else {
			piece->copy = any_copy(planner, units[i]);
		}
		if (piece->offset_bytes == planner->workload->units[units[i]].offset_bytes)
			planner->served_in[units[i]] = planner->epoch;
	}
}

bool planner_look_ahead(struct planner *planner, struct planner_stream *stream, struct plan *plan)
{
	if (stream->planner_id != planner->id || stream->units_since_plan < REPLAN_UNITS ||
	    stream->credit_bytes <= 0 || pthread_mutex_trylock(&planner->lock))
		return false;
	begin_plan(plan);
	/* The new forecast knows better what comes first. Pushes, though, rely on their windows. */
	if (!stream->pushing.is_welcome)
		withdraw_guesses(planner, stream, true);
	make_forecast(planner, stream);
	windows_ahead(planner, stream, plan);
	pushes_ahead(planner, stream, plan);
	pthread_mutex_unlock(&planner->lock);
	return true;
}

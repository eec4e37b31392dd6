#include "optimizer/planning/planner_state.h"

void pushing_init(struct pushing *pushing)
{
	*pushing = (struct pushing){ .trust_bytes = MAX_TRUST_BYTES / 2, .growth = 1 };
}

/* Passing zero makes a jump, so that a stream is pushed to, or watched, for long stretches. */
static void add_trust(struct pushing *pushing, double bytes)
{
	bool was_trusted = pushing->trust_bytes > 0;

	pushing->trust_bytes = fmin(pushing->trust_bytes + bytes, MAX_TRUST_BYTES);
	if (was_trusted != (pushing->trust_bytes > 0))
		pushing->trust_bytes = was_trusted ? -MAX_TRUST_BYTES / 2 : MAX_TRUST_BYTES / 2;
}

static void add_push(struct pushes *pushes, const struct unit *unit)
{
	struct push *last = pushes->count ? &pushes->items[pushes->count - 1] : NULL;

	if (last && last->file == unit->file &&
	    last->offset_bytes + last->size_bytes == unit->offset_bytes)
		last->size_bytes += unit->size_bytes;
	else
		pushes->items[pushes->count++] =
			(struct push){ unit->offset_bytes, unit->size_bytes, unit->file };
}

static bool is_worth_pushing(const struct planner *planner, uint32_t unit)
{
	uint32_t file = planner->workload->units[unit].file;
	float chance = planner->forecast.chance[unit];

	return chance >= PUSH_CHANCE && chance != BEING_READ && planner->takes_pushes[file] &&
	       !planner->file_retired[file] && planner->offered_in[unit] != planner->epoch &&
	       planner->served_in[unit] != planner->epoch;
}

/* Adds a unit to the open group. False if it ends the group instead, as its tripwire. */
static bool join_group(struct pushing *pushing, uint32_t unit, uint32_t size_bytes, bool is_likely)
{
	struct push_group *group = &pushing->groups[pushing->group_count % OPEN_GROUPS];
	bool is_full =
		group->unit_count >= GROUP_UNITS * pushing->growth || group->bytes >= GROUP_BYTES;

	if (is_full && is_likely) {
		group->tripwire = unit + 1;
		pushing->groups[++pushing->group_count % OPEN_GROUPS] = (struct push_group){ 0 };
		return false;
	}
	group->last_units[group->unit_count++ % TOLD_UNITS] = unit;
	group->bytes += size_bytes;
	return true;
}

static float best_chance(const struct forecast *forecast)
{
	float best = 0;

	for (uint32_t i = 0; i < forecast->expected->len; i++) {
		float chance = forecast->chance[g_array_index(forecast->expected, uint32_t, i)];

		if (chance != BEING_READ)
			best = MAX(best, chance);
	}
	return best;
}

void pushes_ahead(struct planner *planner, struct planner_stream *stream, struct plan *plan)
{
	if (!stream->pushing.is_welcome || stream->pushing.trust_bytes <= 0)
		return;
	const struct forecast *forecast = &planner->forecast;
	float tripwire_chance = best_chance(forecast) * TRIPWIRE_SHARE;
	double room_bytes = (double)planner->setup.cache_bytes / 4;

	for (uint32_t i = 0; i < forecast->expected->len && stream->credit_bytes > 0 &&
			     room_bytes > 0 && plan->pushes.count < MAX_PLANNED_PUSHES;
	     i++) {
		uint32_t number = g_array_index(forecast->expected, uint32_t, i);
		const struct unit *unit = &planner->workload->units[number];

		if (!is_worth_pushing(planner, number))
			continue;
		planner->offered_in[number] = planner->epoch;
		if (!is_booked(planner, number))
			window_for_push(planner, stream, number, plan);
		if (!join_group(&stream->pushing, number, unit->size_bytes,
				forecast->chance[number] >= tripwire_chance))
			continue;
		add_push(&plan->pushes, unit);
		room_bytes -= unit->size_bytes;
	}
}

bool planner_pushes_to(const struct planner *planner, uint32_t file, uint64_t file_bytes)
{
	return file_bytes >= LEAST_PUSHED_FILE_BYTES &&
	       (planner->pushes_forecasts ||
		(planner->pushes_opening && planner->has_opening[file]));
}

/* The stretch moves on from one round to the next, so that no stride of a reader's keeps to it. */
static bool is_watched(const struct unit *unit, uint32_t phase)
{
	uint64_t stretch = unit->offset_bytes / MAX_UNIT_BYTES;

	return (stretch + stretch / WATCHED_ONE_IN + phase) % WATCHED_ONE_IN == 0;
}

/* On a disk that seeks, a push of what is only queued would read it out of turn. */
static bool is_on_its_way(const struct planner *planner, uint32_t unit)
{
	struct booking booking = planner->bookings[unit];

	return is_booked(planner, unit) &&
	       (planner->pushes_forecasts || !planner_is_queued(planner, booking.serial));
}

void planner_push_opening(const struct planner *planner, uint32_t file, uint32_t phase,
			  _Atomic uint64_t *progress, struct pushes *pushes)
{
	const struct store_map *map = planner->map;
	uint64_t sweep = planner->sweep, done = *progress; /* a sweep << 32 | the next copy */
	uint32_t next = done >> 32 == sweep ? (uint32_t)done : 0;

	pushes->count = 0;
	if (!sweep || next == NONE || !planner->has_opening[file])
		return;
	for (uint32_t i = 0; i < map->opening_count; i++) {
		for (next = MAX(next, map->opening[i].first); next < map->opening[i].end; next++) {
			uint32_t number = map->copies[next].unit;
			const struct unit *unit = &planner->workload->units[number];

			if (pushes->count == MAX_PLANNED_PUSHES) {
				*progress = sweep << 32 | next;
				return;
			}
			if (unit->file == file && is_on_its_way(planner, number) &&
			    planner->served_in[number] != planner->epoch &&
			    !is_watched(unit, phase))
				add_push(pushes, unit);
		}
	}
	*progress = sweep << 32 | NONE;
}

static void trip(struct planner_stream *stream, struct push_group *group)
{
	struct pushing *pushing = &stream->pushing;

	group->tripwire = 0;
	for (uint32_t age = MIN(group->unit_count, TOLD_UNITS); age; age--)
		context_add(&stream->context,
			    group->last_units[(group->unit_count - age) % TOLD_UNITS]);
	/* A forecast holds the stream's lock, and trips follow one another closely. */
	stream->units_since_plan +=
		MAX(group->unit_count / 2, (uint32_t)(group->bytes / GROUP_BYTES * REPLAN_UNITS));
	stream_earn(stream, group->bytes * CREDIT_FOR_A_HIT);
	add_trust(pushing, group->bytes);
	pushing->growth = fmin(pushing->growth + GROWTH_FOR_A_TRIP, MAX_GROWTH);
	pushing->blind_units = BLIND_UNITS;
}

void pushing_observe(const struct planner *planner, struct planner_stream *stream, uint32_t unit,
		     uint32_t size_bytes)
{
	struct pushing *pushing = &stream->pushing;

	for (uint32_t i = 0; unit != NONE && planner->offered_in[unit] && i < OPEN_GROUPS; i++) {
		if (pushing->groups[i].tripwire == unit + 1) {
			trip(stream, &pushing->groups[i]);
			return;
		}
	}
	if (!pushing->blind_units) {
		add_trust(pushing, size_bytes);
		return;
	}
	pushing->blind_units--;
	pushing->growth = fmax(pushing->growth - GROWTH_FOR_A_TRIP / 2, 1);
	add_trust(pushing, -DISTRUST_FOR_A_MISS * size_bytes);
}

#include "optimizer/prefetch/populate.h"

#include "optimizer/prefetch/issue.h"

enum {
	CHANCE,
	CONTEXT_UNITS,
	GROUP_UNITS,
	GROUP_BYTES,
	MARKER_SHARE,
	GROWTH,
	MOST_GROWTH,
	BLIND_UNITS,
	TRUST_BYTES,
	DISTRUST_FOR_A_MISS
};

/* Of the requirements that share a unit, so many of the latest say what a read of it stands for. */
enum { SAMPLED_USERS = 8 };

static const struct parameter parameters[] = {
	/* The least that a unit must have. All of these were fitted on real mounts, with the
	 * city. */
	[CHANCE] = { "chance", 0.2, 0, 1 },
	/* The context lacks most populated units, so this many reach back far enough. */
	[CONTEXT_UNITS] = { "context_units", 256, 1, MAX_CONTEXT_UNITS },
	/* A group ends when it has so many units or bytes, at the first unit that has this share of
	 * the forecast's best chance. */
	[GROUP_UNITS] = { "group_units", 32, 1, 1e4 },
	[GROUP_BYTES] = { "group_bytes", 2e6, USUAL_UNIT_BYTES, 1e9 },
	[MARKER_SHARE] = { "marker_share", 0.6, 0, 1 },
	/* Groups grow by this with each marker that is read. Any other read takes back half of
	 * it. */
	[GROWTH] = { "growth", 0.2, 0, 100 },
	[MOST_GROWTH] = { "most_growth", 8, 1, 100 },
	/* After so many units without a marker, all of a stream's reads are arriving again. */
	[BLIND_UNITS] = { "blind_units", 64, 1, 1e6 },
	/* Each byte that is read earns trust, unless it was missed among populated ones. So
	 * populating pauses where more than a quarter is new, and that is recorded. */
	[TRUST_BYTES] = { "trust_bytes", 64e6, 1, 1e12 },
	[DISTRUST_FOR_A_MISS] = { "distrust_for_a_miss", 3, 0, 100 },
	{ 0 },
};

static const struct parameter *tuned(const struct prefetch_setup *setup)
{
	return tuning_parameters(setup->tuning, &populate_policy.about);
}

static bool are_quick(const struct prefetch_setup *setup)
{
	return device_is_quick(&setup->dataset) && device_is_quick(&setup->store);
}

/* Populating moves bytes from where they are held to where they can be lost, which only a quick
 * device makes up for. */
bool setup_populates(const struct prefetch_setup *setup)
{
	return setup->may_populate && tuning_allows(setup->tuning, &populate_policy.about) &&
	       (!setup_holds_fetches(setup) || are_quick(setup));
}

bool setup_populates_forecasts(const struct prefetch_setup *setup)
{
	return setup_populates(setup) && are_quick(setup);
}

static void begin_stream(struct prefetcher *prefetcher G_GNUC_UNUSED,
			 struct prefetch_stream *stream, const struct access *access G_GNUC_UNUSED,
			 bool is_new G_GNUC_UNUSED)
{
	stream->populating =
		(struct populating){ .trust_bytes = tuned(&stream->setup)[TRUST_BYTES].value / 2,
				     .growth = 1 };
}

/* Passing zero makes a jump, so that a stream is populated, or watched, for long stretches. */
static void add_trust(struct prefetch_stream *stream, double bytes)
{
	double *trust_bytes = &stream->populating.trust_bytes,
	       most_bytes = tuned(&stream->setup)[TRUST_BYTES].value;
	bool was_trusted = *trust_bytes > 0;

	*trust_bytes = fmin(*trust_bytes + bytes, most_bytes);
	if (was_trusted != (*trust_bytes > 0))
		*trust_bytes = was_trusted ? -most_bytes / 2 : most_bytes / 2;
}

static void add_range(struct file_ranges *ranges, const struct unit *unit)
{
	struct file_range *last = ranges->count ? &ranges->items[ranges->count - 1] : NULL;

	if (last && last->file == unit->file &&
	    last->offset_bytes + last->size_bytes == unit->offset_bytes)
		last->size_bytes += unit->size_bytes;
	else
		ranges->items[ranges->count++] =
			(struct file_range){ unit->offset_bytes, unit->size_bytes, unit->file };
}

static bool is_worth_populating(const struct prefetcher *prefetcher, uint32_t unit)
{
	uint32_t file = prefetcher->units->at[unit].file;
	float chance = prefetcher->forecast.chance[unit];

	return chance >= (float)tuned(&prefetcher->setup)[CHANCE].value && chance != BEING_READ &&
	       prefetcher->populated.is_welcome[file] && !prefetcher->file_retired[file] &&
	       prefetcher->populated.offered_in[unit] != prefetcher->epoch &&
	       prefetcher->served_in[unit] != prefetcher->epoch;
}

/* Adds a unit to the open group. False if it ends the group instead, as its readahead marker. */
static bool join_group(struct prefetch_stream *stream, uint32_t unit, uint32_t size_bytes,
		       bool is_likely)
{
	const struct parameter *most = tuned(&stream->setup);
	struct populating *populating = &stream->populating;
	struct populate_group *group = &populating->groups[populating->group_count % OPEN_GROUPS];
	bool is_full = group->unit_count >= most[GROUP_UNITS].value * populating->growth ||
		       group->bytes >= most[GROUP_BYTES].value;

	if (is_full && is_likely) {
		group->marker = unit + 1;
		populating->groups[++populating->group_count % OPEN_GROUPS] =
			(struct populate_group){ 0 };
		return false;
	}
	group->last_units[group->unit_count++ % TOLD_UNITS] = unit;
	group->bytes += size_bytes;
	return true;
}

static float best_chance(const struct forecast *forecast)
{
	float best = 0;

	for (uint32_t i = 0; i < forecast->expected_count; i++) {
		float chance = forecast->chance[forecast->expected[i]];

		if (chance != BEING_READ)
			best = MAX(best, chance);
	}
	return best;
}

static void populate_ahead(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			   struct plan *plan)
{
	if (!stream->populating.is_welcome || stream->populating.trust_bytes <= 0)
		return;
	const struct forecast *forecast = &prefetcher->forecast;
	float marker_chance =
		best_chance(forecast) * (float)tuned(&stream->setup)[MARKER_SHARE].value;
	double room_bytes = (double)setup_plan_bytes(&prefetcher->setup);

	for (uint32_t i = 0; i < forecast->expected_count && stream->account.credit_bytes > 0 &&
			     room_bytes > 0 && plan->ranges.count < MAX_POPULATED_RANGES;
	     i++) {
		uint32_t number = forecast->expected[i];
		const struct unit *unit = &prefetcher->units->at[number];

		if (!is_worth_populating(prefetcher, number))
			continue;
		prefetcher->populated.offered_in[number] = prefetcher->epoch;
		if (!is_in_flight(prefetcher, number)) {
			struct window window = best_window(prefetcher, NULL, number,
							   issue_reach_bytes(prefetcher, stream));

			stream->account.credit_bytes -=
				(double)issue_window(prefetcher, stream->id, &window, plan);
		}
		if (!join_group(stream, number, unit->size_bytes,
				forecast->chance[number] >= marker_chance))
			continue;
		add_range(&plan->ranges, unit);
		room_bytes -= unit->size_bytes;
	}
}

bool prefetcher_populates(const struct prefetcher *prefetcher, uint32_t file, uint64_t file_bytes)
{
	return file_bytes >= LEAST_POPULATED_FILE_BYTES &&
	       (prefetcher->populated.takes_forecasts ||
		(prefetcher->populated.takes_preload && prefetcher->populated.has_preload[file]));
}

/* The stretch moves on from one round to the next, so that no stride of a reader's keeps to it. */
static uint32_t phase_of(const struct unit *unit)
{
	uint64_t stretch = unit->offset_bytes / USUAL_UNIT_BYTES;

	return (stretch + stretch / WATCHED_ONE_IN) % WATCHED_ONE_IN;
}

static bool is_watched(const struct unit *unit, uint32_t phase)
{
	return (phase_of(unit) + phase) % WATCHED_ONE_IN == 0;
}

/* On a disk that seeks, populating what is only queued would read it out of turn. */
static bool is_on_its_way(const struct prefetcher *prefetcher, uint32_t unit)
{
	struct inflight_unit tracked = prefetcher->tracked[unit];

	return is_in_flight(prefetcher, unit) &&
	       (prefetcher->populated.takes_forecasts ||
		!prefetcher_is_queued(prefetcher, tracked.serial));
}

void prefetcher_populate_preload(const struct prefetcher *prefetcher, uint32_t file, uint32_t phase,
				 _Atomic uint64_t *progress, struct file_ranges *ranges)
{
	const struct store_map *map = prefetcher->map;
	uint64_t preload_round = prefetcher->preload_round,
		 done = *progress; /* a sweep << 32 | the next copy */
	uint32_t next = done >> 32 == preload_round ? (uint32_t)done : 0;

	ranges->count = 0;
	if (!preload_round || next == NONE || !prefetcher->populated.takes_preload ||
	    !prefetcher->populated.has_preload[file])
		return;
	for (uint32_t i = 0; i < map->preload_count; i++) {
		for (next = MAX(next, map->preload[i].first); next < map->preload[i].end; next++) {
			uint32_t number = map->copies[next].unit;
			const struct unit *unit = &prefetcher->units->at[number];

			if (ranges->count == MAX_POPULATED_RANGES) {
				*progress = preload_round << 32 | next;
				return;
			}
			if (unit->file == file && is_on_its_way(prefetcher, number) &&
			    prefetcher->served_in[number] != prefetcher->epoch &&
			    !is_watched(unit, phase))
				add_range(ranges, unit);
		}
	}
	*progress = preload_round << 32 | NONE;
}

static bool is_preloaded(const struct store_map *map, uint32_t unit)
{
	for (uint32_t i = map->first_copy[unit]; i < map->first_copy[unit + 1]; i++)
		for (uint32_t run = 0; run < map->preload_count; run++)
			if (map->preload[run].first <= map->copies_of[i] &&
			    map->copies_of[i] < map->preload[run].end)
				return true;
	return false;
}

/* The units know a file's size only as far as it was read. */
static bool is_populated_preload(const struct prefetcher *prefetcher, uint32_t unit)
{
	const struct unit_table *units = prefetcher->units;
	const struct unit *last = &units->at[units_of_file(units, units->at[unit].file).end - 1];

	return last->offset_bytes + last->size_bytes >= LEAST_POPULATED_FILE_BYTES &&
	       is_preloaded(prefetcher->map, unit);
}

/* What a requirement's populated units cost on the dataset, for each byte of those that are
 * watched; 0 if none is. A short one shows only in some phases, and then stands for the others. */
static double seconds_per_watched_byte(const struct prefetcher *prefetcher, uint32_t requirement,
				       const struct device *dataset, uint32_t phase)
{
	const struct workload *workload = prefetcher->predictor;
	double cost_s = 0, watched_bytes = 0;
	const struct unit *last = NULL;
	uint32_t phases = 0;

	for (uint32_t i = workload->first_read[requirement];
	     i < workload->first_read[requirement + 1]; i++) {
		const struct unit *unit = &prefetcher->units->at[workload->reads[i]];
		int64_t gap_bytes = last && last->file == unit->file
					    ? (int64_t)(unit->offset_bytes - last->offset_bytes -
							last->size_bytes)
					    : -1;

		last = unit;
		if (!is_populated_preload(prefetcher, workload->reads[i]))
			continue;
		cost_s += workload->chance[i] * device_read_s(dataset, gap_bytes, unit->size_bytes);
		if (is_watched(unit, phase))
			watched_bytes += (double)workload->chance[i] * unit->size_bytes;
		phases |= 1U << phase_of(unit);
	}
	return watched_bytes > 0
		       ? cost_s / watched_bytes * WATCHED_ONE_IN / __builtin_popcount(phases)
		       : 0;
}

static bool has_user(const struct workload *workload, uint32_t unit, uint32_t requirement)
{
	for (uint32_t i = workload->first_user[unit]; i < workload->first_user[unit + 1]; i++)
		if (workload->users[i] == requirement)
			return true;
	return false;
}

/* Of a read that begins in unit `first`. The rest is likely the kernel's reading ahead. */
static uint64_t bytes_in_requirement(const struct workload *workload, const struct access *access,
				     uint32_t first, uint32_t requirement)
{
	uint64_t end_bytes = access->offset_bytes + access->size_bytes, bytes = 0;
	uint32_t end = units_of_file(workload->units, access->file).end;

	for (uint32_t u = first; u < end && workload->units->at[u].offset_bytes < end_bytes; u++) {
		const struct unit *unit = &workload->units->at[u];

		if (has_user(workload, u, requirement))
			bytes += MIN(unit->offset_bytes + unit->size_bytes, end_bytes) -
				 MAX(unit->offset_bytes, access->offset_bytes);
	}
	return bytes;
}

bool prefetcher_sample(struct prefetcher *prefetcher, const struct access *access,
		       const struct device *dataset, uint32_t phase, double *seconds)
{
	if (access->file == NONE || !prefetcher->preload_round ||
	    !prefetcher_populates(prefetcher, access->file, access->file_bytes))
		return false;
	const struct workload *workload = prefetcher->predictor;
	const struct unit_table *units = prefetcher->units;
	uint32_t u = units_seek(units, access->file, access->offset_bytes);
	double sum_s = 0, weight = 0;

	if (u == units_of_file(units, access->file).end ||
	    units->at[u].offset_bytes > access->offset_bytes || !is_preloaded(prefetcher->map, u))
		return false;
	if (!is_watched(&units->at[u], phase)) {
		*seconds = 0;
		return true;
	}
	for (uint32_t i = workload->first_user[u];
	     i < MIN(workload->first_user[u + 1], workload->first_user[u] + SAMPLED_USERS); i++) {
		uint32_t user = workload->users[i];
		_Atomic float *known_s = &prefetcher->populated.watched_byte_s[user];

		if (*known_s <= 0)
			*known_s =
				(float)seconds_per_watched_byte(prefetcher, user, dataset, phase);
		sum_s += (double)workload->weight[user] * *known_s *
			 (double)bytes_in_requirement(workload, access, u, user);
		weight += workload->weight[user];
	}
	*seconds = sum_s > 0 ? sum_s / weight : *seconds * WATCHED_ONE_IN;
	return true;
}

static void pass_marker(const struct prefetcher *prefetcher, struct prefetch_stream *stream,
			struct populate_group *group)
{
	const struct parameter *rates = tuned(&stream->setup);
	struct populating *populating = &stream->populating;
	double replan_units = prefetcher->forecast.replan_units;

	group->marker = 0;
	for (uint32_t age = MIN(group->unit_count, TOLD_UNITS); age; age--)
		context_add(&stream->context,
			    group->last_units[(group->unit_count - age) % TOLD_UNITS]);
	/* A forecast holds the stream's lock, and markers follow one another closely. */
	stream->units_since_plan +=
		MAX(group->unit_count / 2,
		    (uint32_t)(group->bytes / rates[GROUP_BYTES].value * replan_units));
	account_earn(&stream->account, group->bytes, true);
	add_trust(stream, group->bytes);
	populating->growth =
		fmin(populating->growth + rates[GROWTH].value, rates[MOST_GROWTH].value);
	populating->blind_units = (uint32_t)rates[BLIND_UNITS].value;
}

static void note_welcome(struct populated *populated, struct prefetch_stream *stream,
			 const struct access *access)
{
	if (access->file != NONE && populated->is_welcome[access->file] != access->may_populate)
		populated->is_welcome[access->file] = access->may_populate;
	if (!access->may_populate || !populated->takes_forecasts)
		return;
	stream->populating.is_welcome = true;
	stream->context_units = (uint32_t)tuned(&stream->setup)[CONTEXT_UNITS].value;
	stream->keeps_speculation = true; /* populated ranges rely on their windows */
}

static void observe(struct prefetcher *prefetcher, struct prefetch_stream *stream,
		    const struct observed *read)
{
	const struct parameter *rates = tuned(&stream->setup);
	struct populating *populating = &stream->populating;
	bool was_offered = read->unit != NONE && prefetcher->populated.offered_in[read->unit];

	note_welcome(&prefetcher->populated, stream, read->access);
	for (uint32_t i = 0; was_offered && i < OPEN_GROUPS; i++) {
		if (populating->groups[i].marker == read->unit + 1) {
			pass_marker(prefetcher, stream, &populating->groups[i]);
			return;
		}
	}
	if (!populating->blind_units) {
		add_trust(stream, read->piece->size_bytes);
		return;
	}
	populating->blind_units--;
	/* It may have outrun what was populated, so a new forecast has to come before it is seen
	 * again. */
	stream->units_since_plan++;
	populating->growth = fmax(populating->growth - rates[GROWTH].value / 2, 1);
	add_trust(stream, -rates[DISTRUST_FOR_A_MISS].value * read->piece->size_bytes);
}

const struct prefetch_policy populate_policy = {
	.about = { "populate", "put likely units in the mount's own page cache", true, parameters },
	.begin_stream = begin_stream,
	.on_read = observe,
	.plan_ahead = populate_ahead,
};

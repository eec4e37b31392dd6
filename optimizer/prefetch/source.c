/* Which of a unit's copies to fetch it from. The dataset is one of them, where it is as fast as the
 * store.
 *
 * A reader settles on the copy that its last units lie just before, and so follows it. Where they
 * say little, as after a jump, the forecast decides. */
#include "optimizer/prefetch/window.h"

enum { MAX_COPIES_TRIED = 8 };

enum { UNITS, RECENCY, WEIGHT, DATASET_ACCESSES, DOUBT_ACCESSES };

static const struct parameter parameters[] = {
	/* So many of the last units count, each by this share of the next. */
	[UNITS] = { "units", 20, 0, MAX_CONTEXT_UNITS },
	[RECENCY] = { "recency", 0.93, 0, 1 },
	/* What their gaps count for, against the value of the window. */
	[WEIGHT] = { "weight", 1, 0, 1000 },
	/* What the dataset has to be better by. It was not laid out, and its files have to be
	 * opened. */
	[DATASET_ACCESSES] = { "dataset_accesses", 1, -100, 1e6 },
	/* No window is tried where the approach costs this much more than the cheapest. */
	[DOUBT_ACCESSES] = { "doubt_accesses", 4, 0, 1e6 },
	{ 0 },
};

const struct prefetch_policy source_policy = {
	.about = { "source", "which copy a reader follows", false, parameters },
};

static const struct parameter *tuned(const struct prefetcher *prefetcher)
{
	return tuning_parameters(prefetcher->setup.tuning, &source_policy.about);
}

static double gap_bytes(const struct spot *a, const struct spot *b)
{
	if (a->container != b->container)
		return INFINITY;
	uint64_t begin_bytes = MAX(a->begin_bytes, b->begin_bytes);

	return (double)(begin_bytes - MIN(MIN(a->end_bytes, b->end_bytes), begin_bytes));
}

static struct spot nearest_copy(const struct prefetcher *prefetcher, uint32_t unit,
				const struct spot *to)
{
	const struct store_map *map = prefetcher->map;
	struct spot nearest = { unit, .container = NONE };

	for (uint32_t i = 0; i < MIN(store_map_copies(map, unit), MAX_COPIES_TRIED); i++) {
		struct spot spot =
			spot_at(prefetcher, true, map->copies_of[map->first_copy[unit] + i]);

		if (gap_bytes(&spot, to) < gap_bytes(&nearest, to))
			nearest = spot;
	}
	return nearest;
}

/* What the gaps between the last units would have cost on the way to a place, in bytes. */
static double approach_cost(const struct prefetcher *prefetcher, const struct context *context,
			    bool in_store, uint32_t index)
{
	const struct parameter *rates = tuned(prefetcher);
	double seek_bytes = device_access_bytes(&prefetcher->setup.store),
	       weight = rates[WEIGHT].value, cost = 0;
	struct spot at = spot_at(prefetcher, in_store, index);

	for (uint32_t age = 0; context && age < MIN(context->count, rates[UNITS].value); age++) {
		uint32_t unit = context_unit(context, age);
		struct spot before = in_store ? nearest_copy(prefetcher, unit, &at)
					      : spot_at(prefetcher, false, unit);
		double bytes = gap_bytes(&before, &at);

		cost += weight * MIN(bytes, seek_bytes);
		weight *= rates[RECENCY].value;
		if (bytes < seek_bytes)
			at = before;
	}
	return cost;
}

struct place {
	bool in_store;
	uint32_t index;
	double cost; /* of the approach */
};

static uint32_t list_places(const struct prefetcher *prefetcher, uint32_t unit,
			    struct place *places)
{
	const struct store_map *map = prefetcher->map;
	uint32_t count = 0;

	for (uint32_t i = 0; i < MIN(store_map_copies(map, unit), MAX_COPIES_TRIED); i++) {
		uint32_t copy = map->copies_of[map->first_copy[unit] + i];

		if (!prefetcher->segment_lost[map->copies[copy].segment])
			places[count++] = (struct place){ true, copy, 0 };
	}
	/* A store with one copy of everything was chosen to stand in for the dataset. */
	if (!count || (!prefetcher->has_one_copy && setup_dataset_keeps_up(&prefetcher->setup)))
		places[count++] =
			(struct place){ false, unit,
					tuned(prefetcher)[DATASET_ACCESSES].value *
						device_access_bytes(&prefetcher->setup.dataset) };
	return count;
}

struct window best_window(struct prefetcher *prefetcher, const struct context *context,
			  uint32_t unit, double reach_bytes)
{
	struct place places[MAX_COPIES_TRIED + 1];
	uint32_t count = list_places(prefetcher, unit, places);
	double least_cost = INFINITY, best_score = -INFINITY;
	struct window best = { 0 };

	for (struct place *place = places; place < places + count; place++) {
		if (count > 1)
			place->cost +=
				approach_cost(prefetcher, context, place->in_store, place->index);
		least_cost = MIN(least_cost, place->cost);
	}
	double most_cost = least_cost + tuned(prefetcher)[DOUBT_ACCESSES].value *
						device_access_bytes(&prefetcher->setup.store);

	for (const struct place *place = places; place < places + count; place++) {
		if (place->cost > most_cost)
			continue;
		struct window window =
			window_at(prefetcher, place->in_store, place->index, 0, reach_bytes);

		if (window.value - place->cost > best_score) {
			best = window;
			best_score = window.value - place->cost;
		}
	}
	return best;
}

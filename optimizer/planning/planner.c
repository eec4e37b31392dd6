#include "optimizer/planning/planner_state.h"

enum { DOUBT_FOR_A_LOSS = 8, DOUBT_TO_FORGET = 64 };

uint64_t planner_new_id(void)
{
	static _Atomic uint64_t last_id;

	return ++last_id;
}

double opening_bound_bytes(const struct planner_setup *setup)
{
	double cache_bytes = (double)setup->cache_bytes * OPENING_CACHE_SHARE;

	if (setup_pushes_forecasts(setup))
		return fmin(QUICK_OPENING_BYTES, cache_bytes);
	if (device_is_serial(&setup->store))
		return fmin(device_latency_bytes(&setup->store) * OPENING_MISSES, cache_bytes);
	return 0;
}

static uint8_t *rate_popularity(const struct workload *workload)
{
	g_autofree float *weight = g_new0(float, workload->unit_count);
	uint8_t *popularity = g_new(uint8_t, workload->unit_count);
	float greatest = 4; /* so that one visit makes nothing popular */

	for (uint32_t u = 0; u < workload->unit_count; u++) {
		for (uint32_t i = workload->first_user[u]; i < workload->first_user[u + 1]; i++)
			weight[u] += workload->weight[workload->users[i]];
		greatest = MAX(greatest, weight[u]);
	}
	for (uint32_t u = 0; u < workload->unit_count; u++)
		popularity[u] = (uint8_t)(weight[u] / greatest * UINT8_MAX);
	return popularity;
}

static bool *find_files_of_opening(const struct workload *workload, const struct store_map *map)
{
	bool *has_opening = g_new0(bool, workload->file_count);

	for (uint32_t i = 0; i < map->opening_count; i++)
		for (uint32_t c = map->opening[i].first; c < map->opening[i].end; c++)
			has_opening[workload->units[map->copies[c].unit].file] = true;
	return has_opening;
}

static void adopt_setup(struct planner *planner, const struct planner_setup *setup)
{
	planner->setup = *setup;
	planner->pushes_opening = setup->may_push && opening_bound_bytes(setup) > 0;
	planner->pushes_forecasts = setup_pushes_forecasts(setup);
	planner->id = planner_new_id();
}

struct planner *planner_new(const struct workload *workload, const struct store_map *map,
			    const struct planner_setup *setup)
{
	struct planner *planner = g_new0(struct planner, 1);

	adopt_setup(planner, setup);
	planner->workload = workload;
	planner->map = map;
	planner->bookings = g_malloc0_n(workload->unit_count, sizeof(*planner->bookings));
	planner->served_in = g_malloc0_n(workload->unit_count, sizeof(*planner->served_in));
	planner->offered_in = g_malloc0_n(workload->unit_count, sizeof(*planner->offered_in));
	planner->epoch = 1;
	planner->popularity = rate_popularity(workload);
	planner->file_retired = g_malloc0_n(workload->file_count, sizeof(*planner->file_retired));
	planner->takes_pushes = g_malloc0_n(workload->file_count, sizeof(*planner->takes_pushes));
	planner->segment_lost = g_malloc0_n(map->segment_count, sizeof(*planner->segment_lost));
	planner->has_opening = find_files_of_opening(workload, map);
	planner->looked_up_in = g_new0(uint8_t, workload->file_count);
	pthread_mutex_init(&planner->lock, NULL);
	forecast_init(&planner->forecast, workload);
	ledger_init(&planner->ledger, setup->cache_bytes);
	return planner;
}

void planner_free(struct planner *planner)
{
	forecast_clear(&planner->forecast);
	pthread_mutex_destroy(&planner->lock);
	g_free((void *)planner->bookings);
	g_free((void *)planner->served_in);
	g_free((void *)planner->offered_in);
	g_free((void *)planner->file_retired);
	g_free((void *)planner->takes_pushes);
	g_free((void *)planner->segment_lost);
	g_free(planner->has_opening);
	g_free(planner->looked_up_in);
	g_free(planner->popularity);
	g_free(planner);
}

void planner_configure(struct planner *planner, const struct planner_setup *setup)
{
	pthread_mutex_lock(&planner->lock);
	adopt_setup(planner, setup);
	ledger_set_bound(&planner->ledger, setup->cache_bytes);
	pthread_mutex_unlock(&planner->lock);
}

bool planner_claim(struct planner *planner, uint32_t serial)
{
	return ledger_claim(&planner->ledger, serial);
}

bool planner_is_queued(const struct planner *planner, uint32_t serial)
{
	return ledger_state(&planner->ledger, serial) == FETCH_QUEUED;
}

void planner_forget_fetches(struct planner *planner)
{
	pthread_mutex_lock(&planner->lock);
	ledger_expire_all(&planner->ledger);
	begin_epoch(planner);
	planner->sweep = 0;
	pthread_mutex_unlock(&planner->lock);
}

/* A kernel that reclaims idle memory takes a few pages at any time, which says nothing of the
 * rest. */
void planner_note_loss(struct planner *planner)
{
	if (atomic_fetch_add(&planner->doubt, DOUBT_FOR_A_LOSS) + DOUBT_FOR_A_LOSS <
	    DOUBT_TO_FORGET)
		return;
	planner->doubt = 0;
	planner_forget_fetches(planner);
}

void planner_retire_file(struct planner *planner, uint32_t file)
{
	planner->file_retired[file] = true;
}

void planner_lose_segment(struct planner *planner, uint32_t segment)
{
	planner->segment_lost[segment] = true;
}

bool planner_file_is_retired(const struct planner *planner, uint32_t file)
{
	return planner->file_retired[file];
}

bool planner_segment_is_lost(const struct planner *planner, uint32_t segment)
{
	return planner->segment_lost[segment];
}

struct prefetch_counts planner_counts(const struct planner *planner)
{
	const struct ledger *ledger = &planner->ledger;
	struct prefetch_counts counts = { 0, ledger->used_bytes, ledger->wasted_bytes };
	int64_t unused_bytes = ledger->unused_bytes;

	counts.fetched_bytes =
		counts.used_bytes + counts.wasted_bytes + (uint64_t)MAX(unused_bytes, 0);
	return counts;
}

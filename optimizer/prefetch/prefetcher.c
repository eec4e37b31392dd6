#include "optimizer/prefetch/prefetcher.h"

#include "optimizer/prefetch/state.h"

/* In units served, since each lowers the doubt by one. */
enum { DOUBT_FOR_A_LOSS = 8, DOUBT_TO_FORGET = 64, DOUBT_ONCE_FORGOTTEN = 8192 };

const struct prefetch_policy *const prefetch_policies[] = {
	&forecast_policy, &window_policy,      &source_policy,
	&issue_policy,	  &around_policy,      &crowding_policy,
	&preload_policy,  &speculation_policy, &metadata_policy,
	&populate_policy, &sequential_policy,  &log_policy,
	&fill_policy,	  &neighbours_policy,  NULL,
};

uint64_t prefetcher_new_id(void)
{
	static _Atomic uint64_t last_id;

	return ++last_id;
}

struct prefetcher *prefetcher_new(const struct workload *predictor, const struct store_map *map,
				  const struct prefetch_setup *setup)
{
	struct prefetcher *prefetcher = g_new0(struct prefetcher, 1);
	const struct unit_table *units = prefetcher->units = map->units;
	struct populated *populated = &prefetcher->populated;

	prefetcher->predictor = predictor;
	prefetcher->map = map;
	prefetcher->has_one_copy = true;
	for (uint32_t u = 0; u < units->count; u++)
		prefetcher->has_one_copy &=
			store_map_copies(map, u) == 1 || !workload_unit_is_read(predictor, u);
	for (size_t i = 0, count = 0; prefetch_policies[i]; i++)
		if (tuning_allows(setup->tuning, &prefetch_policies[i]->about))
			prefetcher->policies[count++] = prefetch_policies[i];
	prefetcher->tracked = g_malloc0_n(units->count, sizeof(*prefetcher->tracked));
	prefetcher->served_in = g_malloc0_n(units->count, sizeof(*prefetcher->served_in));
	prefetcher->epoch = 1;
	prefetcher->file_retired = g_new0(_Atomic bool, units->file_count);
	prefetcher->segment_lost = g_new0(_Atomic bool, map->segment_count);
	prefetcher->looked_up_in = g_new0(uint8_t, units->file_count);
	populated->offered_in = g_new0(_Atomic uint8_t, units->count);
	populated->is_welcome = g_new0(_Atomic bool, units->file_count);
	populated->has_preload = g_new0(bool, units->file_count);
	populated->watched_byte_s = g_new0(_Atomic float, predictor->requirement_count);
	for (uint32_t i = 0; i < map->preload_count; i++)
		for (uint32_t c = map->preload[i].first; c < map->preload[i].end; c++)
			populated->has_preload[units->at[map->copies[c].unit].file] = true;
	forecast_init(&prefetcher->forecast, predictor, setup->tuning);
	inflight_init(&prefetcher->inflight, setup->cache_bytes);
	prefetcher_configure(prefetcher, setup);
	return prefetcher;
}

void prefetcher_free(struct prefetcher *prefetcher)
{
	forecast_clear(&prefetcher->forecast);
	g_free((void *)prefetcher->tracked);
	g_free((void *)prefetcher->served_in);
	g_free((void *)prefetcher->file_retired);
	g_free((void *)prefetcher->segment_lost);
	g_free((void *)prefetcher->populated.offered_in);
	g_free((void *)prefetcher->populated.is_welcome);
	g_free(prefetcher->populated.has_preload);
	g_free((void *)prefetcher->populated.watched_byte_s);
	g_free(prefetcher->looked_up_in);
	g_free(prefetcher);
}

struct prefetch_stream *prefetch_stream_new(void)
{
	return g_new0(struct prefetch_stream, 1);
}

void prefetch_stream_restart(struct prefetch_stream *stream)
{
	stream->prefetcher_id = 0;
	stream->populating.blind_units = 0;
}

bool prefetch_stream_hides_reads(const struct prefetch_stream *stream)
{
	return stream->populating.blind_units;
}

/* Locked. */
static void follow_setup(struct prefetcher *prefetcher)
{
	const struct prefetch_setup *setup = &prefetcher->setup;

	inflight_set_bound(&prefetcher->inflight, setup->cache_bytes, setup_holds_fetches(setup));
	prefetcher->populated.takes_preload =
		setup_populates(setup) && preload_bound_bytes(setup) > 0;
	prefetcher->populated.takes_forecasts = setup_populates_forecasts(setup);
}

void prefetcher_configure(struct prefetcher *prefetcher, const struct prefetch_setup *setup)
{
	guard(&prefetcher->lock);
	prefetcher->setup = *setup;
	follow_setup(prefetcher);
	prefetcher->id = prefetcher_new_id();
}

void prefetcher_set_memory(struct prefetcher *prefetcher, struct memory_shares shares)
{
	guard(&prefetcher->lock);
	setup_set_memory(&prefetcher->setup, shares);
	follow_setup(prefetcher);
}

bool prefetcher_claim(struct prefetcher *prefetcher, uint32_t serial)
{
	if (!inflight_claim(&prefetcher->inflight, serial))
		return false;
	if (inflight_is_overfull(&prefetcher->inflight)) {
		guard(&prefetcher->lock);
		inflight_trim(&prefetcher->inflight);
	}
	return true;
}

bool prefetcher_is_queued(const struct prefetcher *prefetcher, uint32_t serial)
{
	return inflight_state(&prefetcher->inflight, serial) == FETCH_QUEUED;
}

void prefetcher_forget_fetches(struct prefetcher *prefetcher)
{
	guard(&prefetcher->lock);
	inflight_expire_all(&prefetcher->inflight);
	begin_epoch(prefetcher);
	prefetcher->preload_round = 0;
	prefetcher->doubt = 0;
}

/* The daemon lets go of what it holds in the order of fetching, so there a loss is of the oldest.
 *
 * A kernel that reclaims idle memory takes a few pages at any time, which says nothing of the
 * rest. But a shortage lasts, so once there has been one, a single loss is enough for a while. */
void prefetcher_note_loss(struct prefetcher *prefetcher, uint32_t serial)
{
	if (prefetcher->inflight.is_short) {
		guard(&prefetcher->lock);
		inflight_expire_through(&prefetcher->inflight, serial);
		return;
	}
	if (atomic_fetch_add(&prefetcher->doubt, DOUBT_FOR_A_LOSS) + DOUBT_FOR_A_LOSS <
	    DOUBT_TO_FORGET)
		return;
	prefetcher_forget_fetches(prefetcher);
	prefetcher->doubt = DOUBT_ONCE_FORGOTTEN;
}

void prefetcher_retire_file(struct prefetcher *prefetcher, uint32_t file)
{
	prefetcher->file_retired[file] = true;
}

void prefetcher_lose_segment(struct prefetcher *prefetcher, uint32_t segment)
{
	prefetcher->segment_lost[segment] = true;
}

uint64_t prefetcher_work(const struct prefetcher *prefetcher)
{
	return prefetcher->work;
}

struct prefetch_counts prefetcher_counts(const struct prefetcher *prefetcher)
{
	const struct inflight_table *inflight = &prefetcher->inflight;
	struct prefetch_counts counts = { 0, inflight->used_bytes, inflight->wasted_bytes };
	int64_t unused_bytes = inflight->unused_bytes;

	counts.fetched_bytes =
		counts.used_bytes + counts.wasted_bytes + (uint64_t)MAX(unused_bytes, 0);
	return counts;
}

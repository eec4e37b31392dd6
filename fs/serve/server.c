/* The life of the read path. */
#include "fs/serve/server.h"

#include "fs/base/heap.h"

void server_start(struct server *server, struct history_sink sink, struct kept *kept,
		  const char *mountpoint, const struct tuning *tuning)
{
	server->recorder = recorder_new(sink);
	server->readers = heap_reserve(MAX_STREAMS * sizeof(struct reader));
	server->keeper = keeper_new(server->dataset, kept, server->has_metadata_ttl);
	server->fetcher = fetcher_new(server->current, current_generation(server->current)->store,
				      server->keeper, tuning, !server->immutable);
	server->fill = fill_new(server->keeper, server->current);
	server->neighbours = neighbours_new(server->keeper, server->fill);
	server->populator = populator_new(mountpoint);
	server->reclaimer = reclaimer_new(server->current);
	server->watch_phase = g_random_int();
	server->vouched_epoch = NONE;
}

void server_stop(struct server *server)
{
	recorder_free(server->recorder);
	populator_free(server->populator);
	reclaimer_free(server->reclaimer);
	keeper_stop(server->keeper);
	fill_stop(server->fill);
	fetcher_free(server->fetcher);
	neighbours_free(server->neighbours);
	fill_free(server->fill);
	keeper_free(server->keeper);
	waiting_clear(&server->waiting);
	heap_release(server->readers, MAX_STREAMS * sizeof(struct reader));
}

void server_get_ahead(struct server *server)
{
	auto_slot slot = current_acquire(server->current);
	g_autofree struct plan *plan = g_new(struct plan, 1);

	prefetcher_plan_mount(slot->service->prefetcher, plan);
	fetcher_carry_out(server->fetcher, slot, plan, NULL);
	neighbours_note_open(server->neighbours, NULL);
}

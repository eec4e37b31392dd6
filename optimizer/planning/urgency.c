#include "optimizer/planning/urgency.h"

static bool continues_in_queue(const struct ledger *ledger, uint32_t serial, uint32_t neighbour)
{
	return ledger_state(ledger, neighbour) == FETCH_QUEUED &&
	       ledger_fetch(ledger, MAX(serial, neighbour))->continues;
}

void make_urgent(struct ledger *ledger, uint32_t first, uint32_t last, struct plan *plan)
{
	for (; first != last + 1 && plan->urgent.count < MAX_PLANNED_FETCHES - 1; first++)
		if (ledger_claim(ledger, first))
			plan->urgent.items[plan->urgent.count++] = *ledger_fetch(ledger, first);
}

void note_wait(struct planner *planner, struct planner_stream *stream)
{
	if (stream->last_wait && stream->last_wait != planner->wait_count)
		stream->crowded_waits = CROWDED_WAITS;
	else if (stream->crowded_waits)
		stream->crowded_waits--;
	stream->last_wait = ++planner->wait_count;
}

static bool is_on_serial_disk(const struct ledger *ledger, const struct planner_stream *stream,
			      uint32_t serial)
{
	return device_is_serial(ledger_fetch(ledger, serial)->in_store ? &stream->setup.store
								       : &stream->setup.dataset);
}

void finish_sweep(struct planner *planner, const struct planner_stream *stream, struct plan *plan)
{
	struct ledger *ledger = &planner->ledger;
	uint32_t started = ledger_last_claimed(ledger, stream->id), last = started;

	if (!started || !is_on_serial_disk(ledger, stream, started))
		return;
	while (continues_in_queue(ledger, last, last + 1))
		last++;
	if (last - started <= FINISHING_FETCHES)
		make_urgent(ledger, started + 1, last, plan);
}

void start_now(struct planner *planner, const struct planner_stream *stream, uint32_t serial,
	       struct plan *plan)
{
	struct ledger *ledger = &planner->ledger;
	uint32_t first = serial, last = serial;

	if (ledger_state(ledger, serial) != FETCH_QUEUED)
		return;
	bool is_crowded = stream->crowded_waits && is_on_serial_disk(ledger, stream, serial);

	while (serial - first < LEAD_UP_FETCHES && continues_in_queue(ledger, first, first - 1))
		first--;
	while (is_crowded && last - serial < CROWDED_FETCHES &&
	       continues_in_queue(ledger, last, last + 1))
		last++;
	make_urgent(ledger, first, last, plan);
	if (plan->guesses.count)
		return;
	while (plan->guesses.count < MAX_PLANNED_FETCHES / 2 &&
	       continues_in_queue(ledger, last, last + 1))
		plan->guesses.items[plan->guesses.count++] = *ledger_fetch(ledger, ++last);
}

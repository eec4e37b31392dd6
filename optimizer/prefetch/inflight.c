#include "optimizer/prefetch/inflight.h"

#include <math.h>

/* A stream's queued fetches are among the latest. */
enum { WITHDRAWN_AT_MOST = 512 };
/* The price of a byte goes by so many boundfuls. At its highest, little is fetched but what is
 * certain, so that it can fall again. */
enum { PRICED_BOUNDS = 2, HIGHEST_PRICE = 8 };

static uint64_t status_of(uint32_t serial, enum fetch_state state)
{
	return (uint64_t)serial << 2 | state;
}

static struct inflight_entry *entry_of(struct inflight_table *inflight, uint32_t serial)
{
	return &inflight->entries[serial % LIVE_FETCHES];
}

static bool leave_queue(struct inflight_table *inflight, uint32_t serial, enum fetch_state state)
{
	struct inflight_entry *entry = entry_of(inflight, serial);
	uint64_t queued = status_of(serial, FETCH_QUEUED);

	if (!atomic_compare_exchange_strong(&entry->status, &queued, status_of(serial, state)))
		return false;
	inflight->queued_bytes -= entry->fetch.size_bytes;
	return true;
}

bool inflight_claim(struct inflight_table *inflight, uint32_t serial)
{
	return leave_queue(inflight, serial, FETCH_STARTED);
}

const struct fetch *inflight_fetch(const struct inflight_table *inflight, uint32_t serial)
{
	return &inflight->entries[serial % LIVE_FETCHES].fetch;
}

/* Without the lock, the entry may have gone to a later fetch at any moment. */
static uint32_t take_unused(struct inflight_table *inflight, uint32_t serial, uint32_t most_bytes)
{
	struct inflight_entry *entry = entry_of(inflight, serial);
	uint64_t unused = entry->unused;
	uint32_t taken;

	do
		taken = unused >> 32 == serial ? MIN((uint32_t)unused, most_bytes) : 0;
	while (!atomic_compare_exchange_weak(&entry->unused, &unused, unused - taken));
	inflight->unused_bytes -= taken;
	return taken;
}

void inflight_use(struct inflight_table *inflight, uint32_t serial, uint32_t bytes, bool foreseen)
{
	uint32_t taken = take_unused(inflight, serial, bytes);

	if (foreseen)
		inflight->used_bytes += taken;
}

static void expire_oldest(struct inflight_table *inflight, struct fetches *expired)
{
	uint32_t serial = inflight->oldest++;
	struct inflight_entry *entry = entry_of(inflight, serial);

	leave_queue(inflight, serial, FETCH_DEAD);
	uint64_t status = atomic_exchange(&entry->status, 0);
	uint32_t unused = take_unused(inflight, serial, UINT32_MAX);

	if ((status & 3) != FETCH_STARTED)
		return;
	inflight->wasted_bytes += unused;
	if (unused && expired && expired->count < MAX_PLANNED_FETCHES)
		expired->items[expired->count++] = entry->fetch;
}

static bool has_room(const struct inflight_table *inflight, uint32_t size_bytes)
{
	int64_t bytes = inflight->unused_bytes - (inflight->is_short ? inflight->queued_bytes : 0);

	return bytes + size_bytes <= (int64_t)inflight->bound_bytes;
}

bool inflight_is_overfull(const struct inflight_table *inflight)
{
	return !has_room(inflight, 0);
}

void inflight_trim(struct inflight_table *inflight)
{
	while (inflight->oldest != inflight->next && inflight_is_overfull(inflight))
		expire_oldest(inflight, NULL);
}

void inflight_set_bound(struct inflight_table *inflight, uint64_t bound_bytes, bool is_short)
{
	inflight->bound_bytes = MIN(bound_bytes, INT64_MAX);
	inflight->is_short = is_short;
	inflight_trim(inflight);
}

void inflight_init(struct inflight_table *inflight, uint64_t bound_bytes)
{
	inflight->oldest = inflight->next = 1;
	inflight->byte_price = 1;
	inflight_set_bound(inflight, bound_bytes, false);
}

/* A sixteenth of the bound counts as used, so that the first bytes to expire set no price. */
static void update_price(struct inflight_table *inflight)
{
	double bound_bytes = (double)inflight->bound_bytes + 1;
	uint64_t used_bytes = inflight->used_bytes - inflight->priced_used_bytes;
	uint64_t wasted_bytes = inflight->wasted_bytes - inflight->priced_wasted_bytes;
	double kept = exp(-(double)(used_bytes + wasted_bytes) / (PRICED_BOUNDS * bound_bytes));

	inflight->priced_used_bytes += used_bytes;
	inflight->priced_wasted_bytes += wasted_bytes;
	inflight->recently_used_bytes = inflight->recently_used_bytes * kept + (double)used_bytes;
	inflight->recently_wasted_bytes =
		inflight->recently_wasted_bytes * kept + (double)wasted_bytes;
	inflight->byte_price =
		(float)fmin(1 + inflight->recently_wasted_bytes /
					    (inflight->recently_used_bytes + bound_bytes / 16),
			    HIGHEST_PRICE);
}

void inflight_expire_through(struct inflight_table *inflight, uint32_t serial)
{
	while (inflight_state(inflight, serial) != FETCH_DEAD)
		expire_oldest(inflight, NULL);
}

void inflight_expire_all(struct inflight_table *inflight)
{
	while (inflight->oldest != inflight->next)
		expire_oldest(inflight, NULL);
	inflight->priced_wasted_bytes = inflight->wasted_bytes; /* none was pushed out */
}

void inflight_add(struct inflight_table *inflight, struct fetch *fetch, uint32_t stream,
		  struct fetches *expired)
{
	if (!inflight->next)
		inflight->next++;
	while (inflight->next - inflight->oldest >= LIVE_FETCHES ||
	       (inflight->oldest != inflight->next && !has_room(inflight, fetch->size_bytes)))
		expire_oldest(inflight, expired);
	if (inflight->is_short)
		update_price(inflight);
	fetch->serial = inflight->next++;
	struct inflight_entry *entry = entry_of(inflight, fetch->serial);

	entry->fetch = *fetch;
	entry->stream = stream;
	entry->unused = (uint64_t)fetch->serial << 32 | fetch->size_bytes;
	inflight->queued_bytes += fetch->size_bytes;
	inflight->unused_bytes += fetch->size_bytes;
	entry->status = status_of(fetch->serial, FETCH_QUEUED);
}

uint64_t inflight_withdraw(struct inflight_table *inflight, uint32_t stream, bool spares_begun)
{
	uint32_t count = MIN(inflight->next - inflight->oldest, WITHDRAWN_AT_MOST);
	uint64_t bytes = 0;

	for (uint32_t serial = inflight->next - count; serial != inflight->next; serial++) {
		struct inflight_entry *entry = entry_of(inflight, serial);

		if (spares_begun && entry->fetch.continues &&
		    inflight_state(inflight, serial - 1) != FETCH_DEAD)
			continue;
		if (entry->stream == stream && inflight_state(inflight, serial) == FETCH_QUEUED &&
		    leave_queue(inflight, serial, FETCH_DEAD))
			bytes += take_unused(inflight, serial, UINT32_MAX);
	}
	return bytes;
}

void inflight_cancel(struct inflight_table *inflight, uint32_t stream)
{
	for (uint32_t serial = inflight->oldest; serial != inflight->next; serial++) {
		struct inflight_entry *entry = entry_of(inflight, serial);

		if (entry->stream != stream)
			continue;
		leave_queue(inflight, serial, FETCH_DEAD);
		entry->status = status_of(serial, FETCH_DEAD);
		take_unused(inflight, serial, UINT32_MAX);
	}
}

bool inflight_continues(const struct inflight_table *inflight, uint32_t serial, uint32_t neighbour)
{
	return inflight_state(inflight, neighbour) == FETCH_QUEUED &&
	       inflight_fetch(inflight, MAX(serial, neighbour))->continues;
}

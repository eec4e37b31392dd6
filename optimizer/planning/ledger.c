#include "optimizer/planning/ledger.h"

/* A stream's queued fetches are among the latest. */
enum { WITHDRAWN_AT_MOST = 512 };

static uint64_t status_of(uint32_t serial, enum fetch_state state)
{
	return (uint64_t)serial << 2 | state;
}

static struct ledger_entry *entry_of(struct ledger *ledger, uint32_t serial)
{
	return &ledger->entries[serial % LIVE_FETCHES];
}

void ledger_set_bound(struct ledger *ledger, uint64_t bound_bytes)
{
	ledger->bound_bytes = MIN(bound_bytes, INT64_MAX);
}

void ledger_init(struct ledger *ledger, uint64_t bound_bytes)
{
	ledger_set_bound(ledger, bound_bytes);
	ledger->oldest = ledger->next = 1;
}

enum fetch_state ledger_state(const struct ledger *ledger, uint32_t serial)
{
	uint64_t status = ledger->entries[serial % LIVE_FETCHES].status;

	return status >> 2 == serial ? status & 3 : FETCH_DEAD;
}

static bool leave_queue(struct ledger *ledger, uint32_t serial, enum fetch_state state)
{
	uint64_t queued = status_of(serial, FETCH_QUEUED);

	return atomic_compare_exchange_strong(&entry_of(ledger, serial)->status, &queued,
					      status_of(serial, state));
}

bool ledger_claim(struct ledger *ledger, uint32_t serial)
{
	if (!leave_queue(ledger, serial, FETCH_STARTED))
		return false;
	ledger->last_claimed = serial;
	return true;
}

uint32_t ledger_last_claimed(const struct ledger *ledger, uint32_t stream)
{
	uint32_t serial = ledger->last_claimed;
	bool is_live = ledger_state(ledger, serial) == FETCH_STARTED;

	return is_live && ledger->entries[serial % LIVE_FETCHES].stream == stream ? serial : 0;
}

const struct fetch *ledger_fetch(const struct ledger *ledger, uint32_t serial)
{
	return &ledger->entries[serial % LIVE_FETCHES].fetch;
}

/* Without the lock, the entry may have gone to a later fetch at any moment. */
static uint32_t take_unused(struct ledger *ledger, uint32_t serial, uint32_t most_bytes)
{
	struct ledger_entry *entry = entry_of(ledger, serial);
	uint64_t unused = entry->unused;
	uint32_t taken;

	do
		taken = unused >> 32 == serial ? MIN((uint32_t)unused, most_bytes) : 0;
	while (!atomic_compare_exchange_weak(&entry->unused, &unused, unused - taken));
	ledger->unused_bytes -= taken;
	return taken;
}

void ledger_use(struct ledger *ledger, uint32_t serial, uint32_t bytes, bool foreseen)
{
	uint32_t taken = take_unused(ledger, serial, bytes);

	if (foreseen)
		ledger->used_bytes += taken;
}

static void expire_oldest(struct ledger *ledger, struct fetches *expired)
{
	uint32_t serial = ledger->oldest++;
	struct ledger_entry *entry = entry_of(ledger, serial);
	uint64_t status = atomic_exchange(&entry->status, 0);
	uint32_t unused = take_unused(ledger, serial, UINT32_MAX);

	if ((status & 3) != FETCH_STARTED)
		return;
	ledger->wasted_bytes += unused;
	if (unused && expired && expired->count < MAX_PLANNED_FETCHES)
		expired->items[expired->count++] = entry->fetch;
}

void ledger_expire_all(struct ledger *ledger)
{
	while (ledger->oldest != ledger->next)
		expire_oldest(ledger, NULL);
}

void ledger_add(struct ledger *ledger, struct fetch *fetch, uint32_t stream,
		struct fetches *expired)
{
	if (!ledger->next)
		ledger->next++;
	while (ledger->next - ledger->oldest >= LIVE_FETCHES ||
	       (ledger->oldest != ledger->next &&
		ledger->unused_bytes + fetch->size_bytes > (int64_t)ledger->bound_bytes))
		expire_oldest(ledger, expired);
	fetch->serial = ledger->next++;
	struct ledger_entry *entry = entry_of(ledger, fetch->serial);

	entry->fetch = *fetch;
	entry->stream = stream;
	entry->unused = (uint64_t)fetch->serial << 32 | fetch->size_bytes;
	ledger->unused_bytes += fetch->size_bytes;
	entry->status = status_of(fetch->serial, FETCH_QUEUED);
}

uint64_t ledger_withdraw(struct ledger *ledger, uint32_t stream, bool spares_begun)
{
	uint32_t count = MIN(ledger->next - ledger->oldest, WITHDRAWN_AT_MOST);
	uint64_t bytes = 0;

	for (uint32_t serial = ledger->next - count; serial != ledger->next; serial++) {
		struct ledger_entry *entry = entry_of(ledger, serial);

		if (spares_begun && entry->fetch.continues &&
		    ledger_state(ledger, serial - 1) != FETCH_DEAD)
			continue;
		if (entry->stream == stream && ledger_state(ledger, serial) == FETCH_QUEUED &&
		    leave_queue(ledger, serial, FETCH_DEAD))
			bytes += take_unused(ledger, serial, UINT32_MAX);
	}
	return bytes;
}

void ledger_strike_out(struct ledger *ledger, uint32_t stream)
{
	for (uint32_t serial = ledger->oldest; serial != ledger->next; serial++) {
		struct ledger_entry *entry = entry_of(ledger, serial);

		if (entry->stream != stream)
			continue;
		entry->status = status_of(serial, FETCH_DEAD);
		take_unused(ledger, serial, UINT32_MAX);
	}
}

#include "fs/serve/current.h"

#include "fs/base/clock.h"

struct current_slot *current_acquire(struct current *current)
{
	for (;;) {
		uint32_t sequence = current->sequence;
		struct current_slot *slot = &current->slots[sequence % 2];

		slot->readers++;
		if (current->sequence == sequence)
			return slot;
		slot->readers--;
	}
}

struct service *current_service(struct current *current)
{
	return current->slots[current->sequence % 2].service;
}

void current_switch(struct current *current, struct service *next)
{
	uint32_t sequence = current->sequence;
	struct current_slot *old = &current->slots[sequence % 2],
			    *fresh = &current->slots[(sequence + 1) % 2];

	fresh->service = next;
	fresh->sequence = sequence + 1;
	current->sequence = sequence + 1;
	while (old->readers)
		sleep_ns(200 * NS_PER_US);
	if (!old->service)
		return;
	struct prefetch_counts counts = prefetcher_counts(old->service->prefetcher);

	current->past_used_bytes += counts.used_bytes;
	current->past_wasted_bytes += counts.fetched_bytes - counts.used_bytes;
	g_clear_pointer(&old->service, service_free);
}

#include "fs/store/current.h"

#include "fs/base/clock.h"

struct current_slot *current_acquire(struct current *current)
{
	for (;;) {
		uint32_t turn = current->turn;
		struct current_slot *slot = &current->slots[turn % 2];

		slot->readers++;
		if (current->turn == turn)
			return slot;
		slot->readers--;
	}
}

struct generation *current_peek(struct current *current)
{
	return current->slots[current->turn % 2].generation;
}

struct generation *current_switch(struct current *current, struct generation *next)
{
	uint32_t turn = current->turn;
	struct current_slot *old = &current->slots[turn % 2],
			    *fresh = &current->slots[(turn + 1) % 2];

	fresh->generation = next;
	fresh->turn = turn + 1;
	current->turn = turn + 1;
	while (old->readers)
		sleep_ns(200 * NS_PER_US);
	return g_steal_pointer(&old->generation);
}

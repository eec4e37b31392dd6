/* The generation being served, and the switch to the next.
 *
 * There are two slots. A reader counts itself into the current one, and takes no lock. A switch
 * fills the other slot, points at it, and waits for the old slot's readers to leave. */
#pragma once

#include "fs/store/generation.h"

struct current_slot {
	_Atomic uint32_t readers;
	struct generation *generation;
	uint32_t turn;
};

/* All zeros until the first switch, which comes before any reader. */
struct current {
	_Atomic uint32_t turn; /* counts the switches, and so tells generations apart */
	struct current_slot slots[2];
};

/* Any thread. The slot's generation stays until current_release(). */
struct current_slot *current_acquire(struct current *current);

static inline void current_release(struct current_slot **slot)
{
	(*slot)->readers--;
}

#define auto_slot __attribute__((cleanup(current_release))) struct current_slot *

/* One thread at a time: the one that may switch, and so need not acquire. */
struct generation *current_peek(struct current *current);

/* The same. Returns the old generation once no reader has it. */
struct generation *current_switch(struct current *current, struct generation *next);

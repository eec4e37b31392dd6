/* The generation being served, and the switch to the next.
 *
 * There are two slots. A reader counts itself into the current one, and takes no lock. A switch
 * fills the other slot, points at it, and waits for the old slot's readers to leave. */
#pragma once

#include "fs/serve/service.h"

struct current_slot {
	_Atomic uint32_t readers;
	struct service *service;
	uint32_t sequence;
};

/* All zeros until the first switch, which comes before any reader. */
struct current {
	_Atomic uint32_t sequence; /* counts the switches, and so tells generations apart */
	struct current_slot slots[2];
	_Atomic uint64_t past_used_bytes, past_wasted_bytes; /* fetched for those that have ended */
};

/* Any thread. The slot's service stays until current_release(). */
struct current_slot *current_acquire(struct current *current);

static inline void current_release(struct current_slot **slot)
{
	(*slot)->readers--;
}

#define auto_slot __attribute__((cleanup(current_release))) struct current_slot *

/* One thread at a time: the one that may switch, and so need not acquire. */
struct service *current_service(struct current *current);

static inline struct generation *current_generation(struct current *current)
{
	return current_service(current)->generation;
}

/* The same. Takes `next`, and frees the old service once no reader has it. */
void current_switch(struct current *current, struct service *next);

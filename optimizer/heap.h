/* A max-heap of the numbers below a bound, whose priorities can change. */
#pragma once

#include "optimizer/arrays.h"

struct heap_entry {
	double priority;
	uint32_t id;
};

struct heap {
	uint32_t count;
	struct heap_entry *entry; /* entry[0] is the top; of equals, the lowest id */
	uint32_t *slot;		  /* by id: its entry, or NONE */
};

void heap_init(struct heap *heap, uint32_t id_count);
void heap_destroy(struct heap *heap);

/* Adds the id, or changes its priority. */
void heap_set(struct heap *heap, uint32_t id, double priority);

/* The id need not be there. */
void heap_remove(struct heap *heap, uint32_t id);
void heap_remove_all(struct heap *heap);

#include "optimizer/heap.h"

#include <stdbool.h>

void heap_init(struct heap *heap, uint32_t id_count)
{
	*heap = (struct heap){ 0, g_new(struct heap_entry, id_count), indexes_of_none(id_count) };
}

void heap_destroy(struct heap *heap)
{
	g_free(heap->entry);
	g_free(heap->slot);
}

static bool above(struct heap_entry a, struct heap_entry b)
{
	return a.priority > b.priority || (a.priority == b.priority && a.id < b.id);
}

static void put(struct heap *heap, uint32_t slot, struct heap_entry entry)
{
	heap->entry[slot] = entry;
	heap->slot[entry.id] = slot;
}

/* Moves the hole at `slot` up or down to where the entry belongs. */
static void settle(struct heap *heap, uint32_t slot, struct heap_entry entry)
{
	while (slot && above(entry, heap->entry[(slot - 1) / 2])) {
		put(heap, slot, heap->entry[(slot - 1) / 2]);
		slot = (slot - 1) / 2;
	}
	while (slot < heap->count / 2) {
		uint32_t child = 2 * slot + 1;

		if (child + 1 < heap->count && above(heap->entry[child + 1], heap->entry[child]))
			child++;
		if (!above(heap->entry[child], entry))
			break;
		put(heap, slot, heap->entry[child]);
		slot = child;
	}
	put(heap, slot, entry);
}

void heap_set(struct heap *heap, uint32_t id, double priority)
{
	uint32_t slot = heap->slot[id] == NONE ? heap->count++ : heap->slot[id];

	settle(heap, slot, (struct heap_entry){ priority, id });
}

void heap_remove(struct heap *heap, uint32_t id)
{
	uint32_t slot = heap->slot[id];

	if (slot == NONE)
		return;
	heap->slot[id] = NONE;
	if (slot < --heap->count)
		settle(heap, slot, heap->entry[heap->count]);
}

void heap_remove_all(struct heap *heap)
{
	while (heap->count)
		heap->slot[heap->entry[--heap->count].id] = NONE;
}

#include "optimizer/copy_move/copy_list.h"

#define ZONE_COPIES 128
/* Zones grow and multiply. They are cut afresh once settling has cost this many passes. */
#define MOST_WEAR 16

enum { DATASET_ZONE, HEAD_ZONE };

static void open_zone(struct copy_list *list, uint32_t first)
{
	/* The array is full whenever the count is a power of two. */
	if (!(list->zone_count & (list->zone_count - 1)))
		list->zone = g_renew(struct zone, list->zone, 2 * (size_t)list->zone_count);
	list->zone[list->zone_count++] = (struct zone){ .first = first, .changed = true };
}

static void cut_zones(struct copy_list *list)
{
	uint32_t copy = list->head;

	list->zone_count = HEAD_ZONE;
	for (uint32_t at = 0; at <= list->count; at++, copy = list->copy[copy].next) {
		if (at % ZONE_COPIES == 0)
			open_zone(list, copy);
		list->copy[copy].zone = list->zone_count - 1;
	}
}

void copy_list_init(struct copy_list *list, const struct problem *problem, const uint32_t *unit_at,
		    uint32_t count)
{
	uint32_t head = problem->unit_count;

	*list = (struct copy_list){
		.problem = problem,
		.copy = g_new(struct listed_copy, (size_t)head + 1 + count),
		.zone = g_new0(struct zone, 1),
		.head = head,
		.numbered = head + 1,
		.capacity = head + 1 + count,
	};
	for (uint32_t unit = 0; unit < head; unit++)
		list->copy[unit] = (struct listed_copy){
			.within = problem->home ? (int64_t)problem->home[unit] : 0,
			.zone = DATASET_ZONE,
			.size = problem->unit_size[unit],
			.unit = unit,
			.sibling = NONE,
		};
	list->copy[head] = (struct listed_copy){ .unit = NONE, .prev = head, .next = head };
	cut_zones(list);
	copy_list_insert(list, unit_at, count, head);
	copy_list_settle(list);
}

void copy_list_destroy(struct copy_list *list)
{
	g_free(list->copy);
	g_free(list->zone);
}

static void join(struct copy_list *list, uint32_t left, uint32_t right)
{
	list->copy[left].next = right;
	list->copy[right].prev = left;
}

void copy_list_link(struct copy_list *list, const uint32_t *unit, uint32_t count, uint32_t after)
{
	uint32_t before = list->copy[after].next;

	if (list->numbered + count > list->capacity) {
		list->capacity = list->numbered + count + list->numbered / 2;
		list->copy = g_renew(struct listed_copy, list->copy, list->capacity);
	}
	for (uint32_t k = 0; k < count; k++) {
		list->copy[list->numbered + k] = (struct listed_copy){
			.size = list->problem->unit_size[unit[k]],
			.unit = unit[k],
		};
		join(list, after, list->numbered + k);
		after = list->numbered + k;
	}
	join(list, after, before);
}

void copy_list_unlink(struct copy_list *list, uint32_t count)
{
	if (count)
		join(list, list->copy[list->numbered].prev,
		     list->copy[list->numbered + count - 1].next);
}

void copy_list_insert(struct copy_list *list, const uint32_t *unit, uint32_t count, uint32_t after)
{
	bool appends = after == copy_list_last(list);
	uint32_t zone = list->copy[after].zone;

	copy_list_link(list, unit, count, after);
	for (uint32_t k = 0; k < count; k++) {
		uint32_t number = list->numbered++;
		struct listed_copy *copy = &list->copy[number];

		if (appends && k % ZONE_COPIES == 0) {
			zone = list->zone_count;
			open_zone(list, number);
		}
		list->zone[zone].changed = true;
		copy->zone = zone;
		copy->sibling = list->copy[unit[k]].sibling;
		list->copy[unit[k]].sibling = number;
		list->size += copy->size;
	}
	list->count += count;
}

void copy_list_remove(struct copy_list *list, uint32_t copy)
{
	const struct listed_copy *gone = &list->copy[copy];
	struct zone *zone = &list->zone[gone->zone];
	uint32_t *link = &list->copy[gone->unit].sibling;

	while (*link != copy)
		link = &list->copy[*link].sibling;
	*link = gone->sibling;
	join(list, gone->prev, gone->next);
	if (zone->first == copy)
		zone->first = gone->next;
	zone->changed = true;
	list->size -= gone->size;
	list->count--;
}

uint64_t copy_list_settle(struct copy_list *list)
{
	int64_t start = STORE_START;
	uint64_t work = list->zone_count / 4;

	if (list->wear > MOST_WEAR * (uint64_t)list->count) {
		cut_zones(list);
		list->wear = 0;
	}
	for (uint32_t number = HEAD_ZONE; number < list->zone_count; number++) {
		struct zone *zone = &list->zone[number];

		if (zone->changed) {
			zone->size = 0;
			zone->changed = false;
			for (struct listed_copy *copy = &list->copy[zone->first];
			     copy->zone == number; copy = &list->copy[copy->next]) {
				copy->within = zone->size;
				zone->size += copy->size;
				work++;
				if (copy->next == list->head)
					break;
			}
		}
		zone->start = start;
		start += zone->size;
	}
	list->wear += work;
	return work;
}

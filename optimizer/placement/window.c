/* Sliding-Window. The objects stand in ascending order of unserved demand. Each disk takes the
 * first run of at most `storage` of them that reaches its load, or else the last run, and the part
 * of the run's last object that is too much goes back into the list.
 *
 * The list is kept in three parts, so that no disk has to start again from its head:
 *   fresh    what no window has reached: the rest of the sorted array
 *   passed   what a window has slid over: a stack, in the front of the same array
 *   rests    what is left of split objects: a balanced tree
 * Nothing fresh is smaller than anything else. An object that was slid over is smaller than that
 * disk's load / storage, and disks come in ascending order of this ratio, so no run that ends
 * before the largest of passed and rests can fill a later disk. A window starts there. Starting it
 * costs as many steps as it removes objects, and each slide uses up a fresh one.
 */
#include "optimizer/placement/ranking.h"

struct list {
	struct demand *demands;
	uint32_t passed; /* the stack's height */
	uint32_t fresh;	 /* the first fresh one */
	uint32_t count;
	GSequence *rests;
};

/* The top `width` objects of the stack. */
struct window {
	uint32_t width;
	uint64_t clients;
};

static int compare_rests(const void *a, const void *b, void *unused G_GNUC_UNUSED)
{
	return demand_compare(a, b);
}

/* Takes out the largest object that is not fresh, if there is any. */
static bool take_largest(struct list *list, struct demand *largest)
{
	GSequenceIter *last = g_sequence_iter_prev(g_sequence_get_end_iter(list->rests));
	const struct demand *rest = g_sequence_iter_is_end(last) ? NULL : g_sequence_get(last);

	if (list->passed && (!rest || demand_compare(&list->demands[list->passed - 1], rest) > 0)) {
		*largest = list->demands[--list->passed];
	} else if (rest) {
		*largest = *rest;
		g_sequence_remove(last);
	} else {
		return false;
	}
	return true;
}

/* The array's gap between passed and fresh has a place for every rest, so the window is gathered
 * at the far end of the gap and then moved down onto the stack. */
static struct window open_window(struct list *list, const struct placement_disk *disk)
{
	struct window window = { 0 };
	struct demand largest;

	while (window.width < disk->storage && take_largest(list, &largest)) {
		list->demands[list->fresh - ++window.width] = largest;
		window.clients += largest.clients;
	}
	memmove(list->demands + list->passed, list->demands + (list->fresh - window.width),
		window.width * sizeof(largest));
	list->passed += window.width;
	return window;
}

static void slide_window(struct list *list, const struct placement_disk *disk,
			 struct window *window)
{
	while (window->clients < disk->load && list->fresh < list->count) {
		if (window->width == disk->storage)
			window->clients -= list->demands[list->passed - window->width].clients;
		else
			window->width++;
		window->clients += list->demands[list->fresh].clients;
		list->demands[list->passed++] = list->demands[list->fresh++];
	}
}

static void fill_disk(struct list *list, const struct placement_disk *disk, uint32_t number,
		      GArray *copies)
{
	struct window window = open_window(list, disk);
	uint64_t room = disk->load;

	slide_window(list, disk, &window);
	list->passed -= window.width;
	for (uint32_t i = 0; i < window.width; i++) {
		struct demand demand = list->demands[list->passed + i];
		struct placement_copy copy = { number, demand.object, MIN(demand.clients, room) };

		g_array_append_val(copies, copy);
		room -= copy.clients;
		demand.clients -= copy.clients;
		if (demand.clients)
			g_sequence_insert_sorted(list->rests, g_memdup2(&demand, sizeof(demand)),
						 compare_rests, NULL);
	}
}

struct placement placement_window(const struct placement_problem *problem)
{
	uint32_t disk_count, object_count;
	g_autofree uint32_t *order = rank_disks(problem, &disk_count);
	g_autofree struct demand *demands = rank_demands(problem, &object_count);
	g_autoptr(GSequence) rests = g_sequence_new(g_free);
	struct list list = { .demands = demands, .count = object_count, .rests = rests };
	GArray *copies = g_array_sized_new(FALSE, FALSE, sizeof(struct placement_copy),
					   object_count + disk_count);

	for (uint32_t i = 0; i < disk_count; i++)
		fill_disk(&list, &problem->disks[order[i]], order[i], copies);
	return placement_from_copies(copies);
}

/* Copies wait a moment, so that neighbours go in one call. That also frees the pages that they
 * share. */
#include "fs/serve/reclaim.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/thread.h"
#include "fs/store/format.h"

#define ROUND_NS NS_PER_S

struct reclaimer {
	struct current *current;
	pthread_t thread;
	struct mutex lock; /* over the rest */
	pthread_cond_t wake;
	bool stopping;
	uint32_t sequence; /* of the generation that the copies are of */
	GArray *copies;	   /* uint32_t */
};

static void drop_run(struct generation *generation, struct copy_run run)
{
	const struct store_map *map = generation->manifest->map;
	const struct copy *first = &map->copies[run.first], *last = &map->copies[run.end - 1];
	off_t size_bytes =
		last->offset_bytes - first->offset_bytes + map->units->at[last->unit].size_bytes;

	for (uint32_t i = generation->first_replica[first->segment];
	     i < generation->first_replica[first->segment + 1]; i++)
		if (generation->replicas[i].fd >= 0 && !generation->replicas[i].lost)
			posix_fadvise(generation->replicas[i].fd,
				      SEGMENT_HEADER_BYTES + (off_t)first->offset_bytes, size_bytes,
				      POSIX_FADV_DONTNEED);
}

static int ascending(const void *left, const void *right)
{
	return COMPARE(*(const uint32_t *)left, *(const uint32_t *)right);
}

static void drop_copies(struct current *current, uint32_t sequence, GArray *list)
{
	auto_slot slot = current_acquire(current);
	const struct copy *copies = slot->service->generation->manifest->map->copies;
	const uint32_t *served = (const uint32_t *)list->data;

	g_array_sort(list, ascending);
	for (uint32_t i = 0; slot->sequence == sequence && i < list->len;) {
		struct copy_run run = { served[i], served[i] + 1 };

		for (; i < list->len && served[i] <= run.end &&
		       copies[served[i]].segment == copies[run.first].segment;
		     i++)
			run.end = served[i] + 1;
		drop_run(slot->service->generation, run);
	}
}

static GArray *new_list(void)
{
	return g_array_new(FALSE, FALSE, sizeof(uint32_t));
}

static void *run_reclaimer(void *context)
{
	struct reclaimer *reclaimer = context;
	guard(&reclaimer->lock);

	while (!reclaimer->stopping) {
		if (!reclaimer->copies->len) {
			cond_wait(&reclaimer->wake, &reclaimer->lock);
			continue;
		}
		cond_wait_until(&reclaimer->wake, &reclaimer->lock, monotonic_ns() + ROUND_NS);
		g_autoptr(GArray) copies = reclaimer->copies;
		uint32_t sequence = reclaimer->sequence;

		reclaimer->copies = new_list();
		mutex_unlock(&reclaimer->lock);
		drop_copies(reclaimer->current, sequence, copies);
		mutex_lock(&reclaimer->lock);
	}
	return NULL;
}

struct reclaimer *reclaimer_new(struct current *current)
{
	struct reclaimer *reclaimer = g_new(struct reclaimer, 1);

	*reclaimer = (struct reclaimer){ current, .copies = new_list() };
	reclaimer->thread = thread_start("huddle-reclaim", run_reclaimer, reclaimer);
	return reclaimer;
}

void reclaimer_free(struct reclaimer *reclaimer)
{
	mutex_lock(&reclaimer->lock);
	reclaimer->stopping = true;
	pthread_cond_signal(&reclaimer->wake);
	mutex_unlock(&reclaimer->lock);
	pthread_join(reclaimer->thread, NULL);
	g_array_unref(reclaimer->copies);
	g_free(reclaimer);
}

/* A unit is checked whole, so all of it is needed until the last of it has been served. */
static bool completes_unit(struct service *service, const struct piece *piece)
{
	const struct store_map *map = service->generation->manifest->map;
	uint32_t unit = map->copies[piece->copy].unit;
	uint32_t pages = (uint32_t)service->served_pages[unit] +
			 (piece->size_bytes + PAGE_BYTES - 1) / PAGE_BYTES;
	bool is_complete = pages * PAGE_BYTES >= map->units->at[unit].size_bytes;

	service->served_pages[unit] = is_complete ? 0 : (uint8_t)pages;
	return is_complete;
}

void reclaimer_note_served(struct reclaimer *reclaimer, const struct current_slot *slot,
			   const struct piece *pieces, uint32_t count)
{
	guard(&reclaimer->lock);

	if (reclaimer->sequence != slot->sequence)
		g_array_set_size(reclaimer->copies, 0);
	reclaimer->sequence = slot->sequence;
	bool was_empty = !reclaimer->copies->len;

	for (const struct piece *piece = pieces; piece < pieces + count; piece++)
		if (piece->copy != NONE && completes_unit(slot->service, piece))
			g_array_append_val(reclaimer->copies, piece->copy);
	if (was_empty && reclaimer->copies->len)
		pthread_cond_signal(&reclaimer->wake);
}

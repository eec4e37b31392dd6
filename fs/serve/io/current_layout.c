#include "fs/serve/io/current_layout.h"

#include "fs/base/clock.h"

struct current_layout *layout_acquire(struct layout_slots *slots)
{
	for (;;) {
		uint32_t sequence = slots->sequence;

		slots->readers[sequence % 2]++;
		if (slots->sequence == sequence)
			return slots->layouts[sequence % 2];
		slots->readers[sequence % 2]--;
	}
}

static void lose_segment(void *prefetcher, uint32_t segment)
{
	prefetcher_lose_segment(prefetcher, segment);
}

static void free_layout(struct layout_slots *slots, uint32_t sequence)
{
	struct current_layout *layout = g_steal_pointer(&slots->layouts[sequence % 2]);

	if (!layout)
		return;
	struct prefetch_counts counts = prefetcher_counts(layout->prefetcher);

	slots->past_used_bytes += counts.used_bytes;
	slots->past_wasted_bytes += counts.fetched_bytes - counts.used_bytes;
	prefetcher_free(layout->prefetcher);
	workload_free(layout->predictor);
	generation_free(layout->generation);
	g_free(layout);
}

int layout_switch(struct layout_slots *slots, struct store *store, const struct next_layout *next,
		  struct failure *why)
{
	struct manifest *manifest = next->attachment.manifest;
	struct current_layout *layout = g_new0(struct current_layout, 1);
	uint32_t old = slots->sequence;

	layout->manifest = manifest;
	layout->predictor = next->predictor ?: workload_empty(manifest->units);
	layout->prefetcher = prefetcher_new(layout->predictor, manifest->map, next->setup);
	layout->sequence = old + 1;
	layout->readers = &slots->readers[layout->sequence % 2];
	for (uint32_t file = 0; file < manifest->files->records->len; file++)
		if (file_list_at(manifest->files, file)->is_void)
			prefetcher_retire_file(layout->prefetcher, file);
	layout->generation = generation_new(manifest, &store->disks, next->disk_speeds,
					    lose_segment, layout->prefetcher);

	/* From the attaching on, those who still have the old layout get nothing from its copies.
	 */
	slots->layouts[layout->sequence % 2] = layout;
	store_attach(store, &next->attachment);
	slots->sequence = layout->sequence;
	while (slots->readers[old % 2])
		sleep_ns(200 * NS_PER_US);
	free_layout(slots, old);
	return generation_remove_orphans(layout->generation, why);
}

void layout_slots_clear(struct layout_slots *slots)
{
	free_layout(slots, slots->sequence);
}

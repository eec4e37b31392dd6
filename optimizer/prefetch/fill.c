/* Two policies that bring into the log what no program has read yet, and a later one may: what lies
 * around a miss, and the files around a small one, where each costs round trips before its first
 * byte. Both pay from the account of spare time, when their requests are started. */
#include "optimizer/prefetch/state.h"

static void fill_around_miss(struct prefetcher *prefetcher G_GNUC_UNUSED,
			     struct prefetch_stream *stream G_GNUC_UNUSED,
			     const struct access *access, struct route *route G_GNUC_UNUSED,
			     struct plan *plan)
{
	if (!access->may_fill || access->is_kept || access->file_bytes <= LEAST_FILL_BYTES)
		return;
	for (unsigned distance = 0; distance < SPARE_DISTANCES; distance++) {
		uint64_t size_bytes = (uint64_t)NEAREST_BLOCK_BYTES << 2 * distance;
		uint64_t begin_bytes = access->offset_bytes - access->offset_bytes % size_bytes;
		uint64_t hash = (access->file_key * 0x9e3779b97f4a7c15 + begin_bytes + distance) *
				0xbf58476d1ce4e5b9;

		plan->spare[plan->spare_count++] = (struct fetch){
			.serial = (uint32_t)(hash >> 32) | 1,
			.size_bytes = (uint32_t)MIN(size_bytes, access->file_bytes - begin_bytes),
			.offset_bytes = begin_bytes,
			.container = NONE,
			.distance = (uint8_t)distance,
		};
		if (size_bytes >= access->file_bytes)
			break;
	}
}

const struct prefetch_policy fill_policy = {
	.about = { "fill", "keep what lies around a miss, while the dataset is idle",
		   .is_optional = true },
	.on_access = fill_around_miss,
};

static void look_up_first_files(struct prefetcher *prefetcher G_GNUC_UNUSED, struct plan *plan)
{
	plan->looks_up_successors = true;
}

static void get_ahead_of_opens(struct prefetcher *prefetcher G_GNUC_UNUSED,
			       const struct access *access, struct plan *plan)
{
	plan->looks_up_successors = true;
	plan->fills_neighbours = access->may_fill && access->file_bytes <= MAX_NEIGHBOUR_BYTES;
}

const struct prefetch_policy neighbours_policy = {
	.about = { "neighbours", "get ahead of a program that opens one file after another",
		   .is_optional = true },
	.at_mount = look_up_first_files,
	.on_open = get_ahead_of_opens,
};

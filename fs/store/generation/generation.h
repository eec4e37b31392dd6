/* A generation on its disks: the manifest, and the segment files that were found for it.
 * Any thread may call, except where it says otherwise. */
#pragma once

#include "fs/options/options.h"
#include "fs/store/generation/manifest.h"
#include "fs/store/segments/disks.h"
#include "fs/store/segments/segment.h"
#include "optimizer/mutex.h"

/* One segment on one disk. */
struct replica {
	struct segment *file;
	uint32_t segment;
	_Atomic bool is_evicted; /* deleted on purpose */
	_Atomic float share;	 /* of the segment's demand, by the assignment */
};

struct generation {
	struct manifest *manifest;
	struct disks *disks;
	uint32_t replica_count;
	struct replica *replicas; /* by segment */
	uint32_t *first_replica;
	_Atomic bool *damaged; /* by segment: to be written again */
	_Atomic bool needs_repair;
	_Atomic uint8_t *served_pages; /* by unit: how many have been read, short of all */

	struct mutex assigning;
	double disk_speeds[MAX_STORE_DISKS];
	void (*on_loss)(void *context, uint32_t segment);
	void *loss_context;
};

#define for_each_replica(each, generation, segment)                                                \
	for (struct replica *each = (generation)->replicas + (generation)->first_replica[segment]; \
	     each < (generation)->replicas + (generation)->first_replica[(segment) + 1]; each++)

/* Takes the manifest. `disk_speeds` is in bytes a second. */
struct generation *generation_new(struct manifest *manifest, struct disks *disks,
				  const double *disk_speeds,
				  void (*on_loss)(void *context, uint32_t segment), void *context);
void generation_free(struct generation *generation);
DEFINE_OWNED(generation)

void generation_set_speeds(struct generation *generation, const double *disk_speeds);

/* The replica to read a segment from, or NULL if all are lost. Consecutive values of `turn` are
 * spread by the assignment, but that gives way to a disk with a much shorter queue. `backlog_bytes`
 * is by disk, or NULL. */
struct replica *generation_choose_replica(struct generation *generation, uint32_t segment,
					  uint32_t turn, const uint64_t *backlog_bytes);
/* As segment_report(). The segment is then to be written again, and a lost replica's demand is
 * assigned anew. */
void generation_report(struct generation *generation, struct replica *replica, int error);
/* Reports the replicas whose files have gone. */
void generation_check_files(struct generation *generation);

/* Takes a segment out of service and deletes its files. For whoever is rewriting. */
void generation_evict(struct generation *generation, uint32_t segment);
/* Deletes the segment files that are neither this generation's nor a draft's. If one is of a newer
 * format, it deletes none and fails with -EPROTO. For whoever is rewriting. */
int generation_remove_orphans(struct generation *generation, struct failure *why);

/* Of the replicas in service, but for `file_bytes`, where one that is lost may still take room. */
struct generation_size {
	uint64_t bytes, unique_bytes;
	uint64_t dead_bytes, unchecked_bytes; /* of `bytes` */
	uint64_t file_bytes[MAX_STORE_DISKS];
	uint64_t disk_bytes[MAX_STORE_DISKS];
	double disk_demand[MAX_STORE_DISKS];
};

/* `states` is from validity_states(), or NULL if dead and unchecked bytes are not wanted. */
struct generation_size generation_size(const struct generation *generation, const uint8_t *states);

static inline uint64_t generation_segment_bytes(const struct generation *generation,
						uint32_t segment)
{
	return store_map_segment_bytes(generation->manifest->map, segment);
}

/* A generation in service: its manifest, and the segment files that were found.
 * Any thread may call, except where it says otherwise. */
#pragma once

#include "fs/store/store.h"
#include "fs/store/validity.h"
#include "fs/store/validity_state.h"

/* One segment on one disk. */
struct replica {
	uint32_t segment, disk;
	_Atomic int fd; /* -1 until it is first read */
	_Atomic bool lost;
	_Atomic bool evicted; /* deleted on purpose */
	_Atomic float share;  /* of the segment's demand, by the assignment */
};

struct generation {
	struct manifest *manifest;
	struct store *store;
	struct validity *validity;
	uint32_t replica_count;
	struct replica *replicas; /* by segment */
	uint32_t *first_replica;
	_Atomic bool *damaged; /* by segment: to be written again */
	_Atomic bool needs_repair;
	uint64_t considered_losses; /* validity_loss_count(), as an optimization last saw it */
	struct mutex assigning;
	double disk_speeds[MAX_STORE_DISKS];

	void (*on_loss)(void *context, uint32_t segment);
	void *loss_context;
};

/* Takes the manifest. `disk_speeds` is in bytes a second. */
struct generation *generation_new(struct manifest *manifest, struct store *store,
				  const double *disk_speeds);
void generation_free(struct generation *generation);
DEFINE_OWNED(generation)

void generation_set_speeds(struct generation *generation, const double *disk_speeds);

/* Has `on_loss` called for each segment that no disk serves, now or later, perhaps more than once.
 * Call it before the generation is shared. */
void generation_watch(struct generation *generation,
		      void (*on_loss)(void *context, uint32_t segment), void *context);

/* Returns the descriptor, which stays the generation's. */
int generation_open_replica(struct generation *generation, struct replica *replica);

/* Counts and logs a failed read. A wrong checksum (-EUCLEAN) leaves the replica's other units
 * in use; anything else takes it out of service, and assigns its demand anew. */
void generation_report(struct generation *generation, struct replica *replica, int error);

/* Reports the replicas whose files have gone. */
void generation_check_files(struct generation *generation);

/* Takes a segment out of service and deletes its files. For whoever is rewriting. */
void generation_evict(struct generation *generation, uint32_t segment);

bool generation_is_evicted(const struct generation *generation, uint32_t segment);

/* Deletes the segment files that are not this generation's. For whoever is rewriting. */
int generation_remove_orphans(struct generation *generation, struct failure *why);

/* Of the replicas in service, but for `file_bytes`, where one that is lost may still take room. */
struct generation_size {
	uint64_t bytes, unique_bytes;
	uint64_t dead_bytes, unchecked_bytes; /* of `bytes` */
	uint64_t file_bytes[MAX_STORE_DISKS];
	uint64_t disk_bytes[MAX_STORE_DISKS];
	double disk_demand[MAX_STORE_DISKS];
};

struct generation_size generation_size(const struct generation *generation);

static inline uint64_t generation_segment_bytes(const struct generation *generation,
						uint32_t segment)
{
	return store_map_segment_bytes(generation->manifest->map, segment);
}

/* Fetches: where each goes, to a replica or the dataset, and whether it has arrived.
 * Any thread may call. */
#pragma once

#include "fs/serve/service.h"

/* Follows the assignment, but gives way to a disk with a much shorter queue. `backlog_bytes` is by
 * disk, or NULL. Returns NULL if the segment is lost. */
struct replica *delivery_choose(struct service *service, const struct fetch *fetch,
				const uint64_t *backlog_bytes);

/* The replica that a fetch went to, or else any of the segment in service, or else NULL. */
struct replica *delivery_replica(struct service *service, uint32_t serial, uint32_t segment);

void delivery_from_dataset(struct service *service, uint32_t serial);

void delivery_mark_arrived(struct service *service, uint32_t serial);
bool delivery_has_arrived(const struct service *service, uint32_t serial);

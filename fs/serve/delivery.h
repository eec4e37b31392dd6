/* Fetches in the store: which replica each goes to, and bringing a range into the page cache.
 * Any thread may call. */
#pragma once

#include "fs/store/generation.h"

/* Follows the assignment, but gives way to a disk with a much shorter queue. `backlog_bytes` is by
 * disk. Returns NULL if the segment is lost. */
struct replica *delivery_choose(struct generation *generation, const struct fetch *fetch,
				const uint64_t *backlog_bytes);

/* The replica that a fetch went to, or else any of the segment in service, or else NULL. */
struct replica *delivery_replica(struct generation *generation, uint32_t serial, uint32_t segment);

void delivery_mark_arrived(struct generation *generation, uint32_t serial);
bool delivery_has_arrived(const struct generation *generation, uint32_t serial);

/* Starts to read a range into the page cache, and does not wait. */
void range_request(int fd, uint64_t offset_bytes, uint64_t size_bytes);

/* These two ask about the byte before `end_bytes`, once it has been requested. */
void range_await(int fd, uint64_t end_bytes);
bool range_is_cached(int fd, uint64_t end_bytes);

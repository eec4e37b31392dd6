#include "fs/serve/delivery.h"

enum {
	/* The assigned disk is passed over if its queue is longer than another's by this much. */
	GIVE_WAY_BYTES = 1024 * 1024,
	/* In place of a replica. */
	FROM_THE_DATASET = INT32_MAX,
};

static struct replica *recorded_replica(struct service *service, uint32_t serial, uint32_t segment)
{
	uint64_t delivery = service->deliveries[serial % LIVE_FETCHES];

	if (!serial || delivery >> 32 != serial || (uint32_t)delivery >> 1 == FROM_THE_DATASET)
		return NULL;
	struct replica *replica = &service->generation->replicas[(uint32_t)delivery >> 1];

	return replica->segment == segment && !replica->lost ? replica : NULL;
}

static struct replica *replica_by_share(struct generation *generation, uint32_t segment,
					uint32_t serial, const uint64_t *backlog_bytes)
{
	/* The golden ratio spreads consecutive serials evenly over [0, 1). */
	float draw = (float)(serial * 0x9e3779b9U >> 8) / (1 << 24);
	struct replica *assigned = NULL, *idlest = NULL;

	for (uint32_t i = generation->first_replica[segment];
	     i < generation->first_replica[segment + 1]; i++) {
		struct replica *replica = &generation->replicas[i];

		if (replica->lost)
			continue;
		if (!assigned || draw >= 0)
			assigned = replica;
		draw -= replica->share;
		if (backlog_bytes &&
		    (!idlest || backlog_bytes[replica->disk] < backlog_bytes[idlest->disk]))
			idlest = replica;
	}
	if (idlest && backlog_bytes[assigned->disk] > backlog_bytes[idlest->disk] + GIVE_WAY_BYTES)
		return idlest;
	return assigned;
}

struct replica *delivery_choose(struct service *service, const struct fetch *fetch,
				const uint64_t *backlog_bytes)
{
	struct replica *replica = recorded_replica(service, fetch->serial, fetch->container);

	if (replica)
		return replica;
	/* A window stays on one disk, where it needs one seek. */
	if (fetch->continues)
		replica = recorded_replica(service, fetch->serial - 1, fetch->container);
	if (!replica)
		replica = replica_by_share(service->generation, fetch->container, fetch->serial,
					   backlog_bytes);
	if (replica)
		service->deliveries[fetch->serial % LIVE_FETCHES] =
			(uint64_t)fetch->serial << 32 |
			(uint64_t)(replica - service->generation->replicas) << 1;
	return replica;
}

struct replica *delivery_replica(struct service *service, uint32_t serial, uint32_t segment)
{
	return recorded_replica(service, serial, segment)
		       ?: replica_by_share(service->generation, segment, serial, NULL);
}

void delivery_from_dataset(struct service *service, uint32_t serial)
{
	service->deliveries[serial % LIVE_FETCHES] =
		(uint64_t)serial << 32 | (uint64_t)FROM_THE_DATASET << 1;
}

void delivery_mark_arrived(struct service *service, uint32_t serial)
{
	_Atomic uint64_t *delivery = &service->deliveries[serial % LIVE_FETCHES];
	uint64_t known = *delivery;

	if (known >> 32 == serial)
		atomic_compare_exchange_strong(delivery, &known, known | 1);
}

bool delivery_has_arrived(const struct service *service, uint32_t serial)
{
	uint64_t delivery = service->deliveries[serial % LIVE_FETCHES];

	return delivery >> 32 == serial && delivery & 1;
}

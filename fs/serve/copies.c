#include "fs/serve/copies.h"

#include <errno.h>

#include "fs/base/io.h"
#include "fs/serve/delivery.h"
#include "fs/store/format.h"

uint32_t pieces_in_one_read(const struct generation *generation, const struct piece *pieces,
			    uint32_t count)
{
	const struct copy *copies = generation->manifest->map->copies;
	uint32_t i = 1;

	if (pieces->copy == NONE) {
		while (i < count && pieces[i].copy == NONE)
			i++;
		return i;
	}
	while (i < count && pieces[i].copy == pieces->copy + i &&
	       pieces[i].serial == pieces->serial &&
	       copies[pieces[i].copy].segment == copies[pieces->copy].segment)
		i++;
	return i;
}

/* The prefetcher has to hear of what the cache has lost, or it would never fetch that again. */
static ssize_t read_fetched(struct service *service, uint32_t serial, int fd, void *buffer,
			    size_t size_bytes, uint64_t offset_bytes)
{
	if (!delivery_has_arrived(service, serial))
		return read_fully(fd, buffer, size_bytes, offset_bytes);
	bool was_lost = false;
	ssize_t count = read_cached(fd, buffer, size_bytes, offset_bytes, &was_lost);

	if (was_lost)
		prefetcher_note_loss(service->prefetcher);
	return count;
}

static int read_replica(struct service *service, struct replica *replica,
			const struct piece *pieces, uint32_t count, uint8_t *into)
{
	const struct manifest *manifest = service->generation->manifest;
	const struct unit *units = manifest->units->at;
	const struct copy *first = &manifest->map->copies[pieces->copy], *last = first + count - 1;
	size_t size_bytes = last->offset_bytes + units[last->unit].size_bytes - first->offset_bytes;
	int fd = generation_open_replica(service->generation, replica);

	into -= pieces->offset_bytes - units[first->unit].offset_bytes;
	ssize_t got = fd < 0 ? fd
			     : read_fetched(service, pieces->serial, fd, into, size_bytes,
					    SEGMENT_HEADER_BYTES + (uint64_t)first->offset_bytes);

	if (got != (ssize_t)size_bytes)
		return got < 0 ? (int)got : -ENODATA;
	for (const struct copy *copy = first; copy <= last; into += units[copy++->unit].size_bytes)
		if (checksum_of(into, units[copy->unit].size_bytes) !=
		    manifest->checksums[copy->unit])
			return -EUCLEAN;
	return 0;
}

int copies_read(struct service *service, const struct piece *pieces, uint32_t count, uint8_t *into)
{
	uint32_t segment = service->generation->manifest->map->copies[pieces->copy].segment;
	struct replica *replica = delivery_replica(service, pieces->serial, segment);

	if (!replica)
		return -ENOENT;
	int error = read_replica(service, replica, pieces, count, into);

	if (error)
		generation_report(service->generation, replica, error);
	return error;
}

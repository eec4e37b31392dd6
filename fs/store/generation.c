#include "fs/store/generation.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/log.h"
#include "fs/store/segment.h"
#include "optimizer/placement/spread.h"

static bool is_failing(const struct generation *generation, const struct replica *replica)
{
	return generation->store->disks[replica->disk].health == DISK_FAILING;
}

/* A failing disk keeps only the segments that no other disk has. */
static bool is_in_service(const struct generation *generation, const struct replica *replica)
{
	const uint32_t *first = &generation->first_replica[replica->segment];

	for (uint32_t i = first[0]; is_failing(generation, replica) && i < first[1]; i++)
		if (!generation->replicas[i].lost &&
		    !is_failing(generation, &generation->replicas[i]))
			return false;
	return !replica->lost;
}

static void assign_demand(struct generation *generation)
{
	const struct manifest *manifest = generation->manifest;
	uint32_t segment_count = manifest->map->segment_count;
	g_autofree uint64_t *demand = g_new(uint64_t, segment_count);
	g_autofree struct holding *holdings = g_new(struct holding, generation->replica_count);
	g_autofree bool *is_held = g_new0(bool, segment_count);
	guard(&generation->assigning);

	for (uint32_t s = 0; s < segment_count; s++)
		demand[s] = manifest->segments[s].demand;
	for (uint32_t i = 0; i < generation->replica_count; i++) {
		const struct replica *replica = &generation->replicas[i];

		holdings[i] = (struct holding){ replica->segment, replica->disk,
						is_in_service(generation, replica), 0 };
		is_held[replica->segment] |= holdings[i].in_service;
	}
	spread_assign(demand, segment_count, generation->disk_speeds, generation->store->disk_count,
		      holdings, generation->replica_count);
	for (uint32_t i = 0; i < generation->replica_count; i++)
		generation->replicas[i].share = holdings[i].share;
	for (uint32_t s = 0; s < segment_count; s++)
		if (!is_held[s] && generation->on_loss)
			generation->on_loss(generation->loss_context, s);
}

static void mark_damaged(struct generation *generation, uint32_t segment, const char *cause)
{
	generation->store->errors++;
	generation->damaged[segment] = true;
	if (!atomic_exchange(&generation->needs_repair, true))
		log_line(LOG_WARNING,
			 "%s of the store %s; the dataset serves in its place until the next "
			 "rewrite",
			 segment_name(generation->manifest->segments[segment].id).text, cause);
}

static void find_replicas(struct generation *generation)
{
	const struct manifest *manifest = generation->manifest;
	g_autoptr(GArray) files = store_list(generation->store, false);

	generation->replicas = g_new0(struct replica, files->len);
	generation->first_replica = g_new0(uint32_t, manifest->map->segment_count + 1);
	for (uint32_t s = 0; s < manifest->map->segment_count; s++) {
		uint32_t found = 0;

		for (uint32_t i = 0; i < files->len && generation->replica_count < files->len &&
				     found < manifest->segments[s].replica_count;
		     i++) {
			const struct segment_file *file =
				&g_array_index(files, struct segment_file, i);

			if (file->id != manifest->segments[s].id)
				continue;
			generation->replicas[generation->replica_count++] =
				(struct replica){ .segment = s, .disk = file->disk, .fd = -1 };
			found++;
		}
		generation->first_replica[s + 1] = generation->replica_count;
		if (found < manifest->segments[s].replica_count)
			mark_damaged(generation, s, "is missing");
	}
}

struct generation *generation_new(struct manifest *manifest, struct store *store,
				  const double *disk_speeds)
{
	struct generation *generation = g_new0(struct generation, 1);

	generation->manifest = manifest;
	generation->store = store;
	generation->validity = validity_new(manifest, store->is_immutable);
	generation->damaged =
		g_malloc0_n(manifest->map->segment_count, sizeof(*generation->damaged));
	find_replicas(generation);
	generation_set_speeds(generation, disk_speeds);
	return generation;
}

void generation_set_speeds(struct generation *generation, const double *disk_speeds)
{
	mutex_lock(&generation->assigning);
	memcpy(generation->disk_speeds, disk_speeds,
	       generation->store->disk_count * sizeof(*disk_speeds));
	mutex_unlock(&generation->assigning);
	assign_demand(generation);
}

void generation_watch(struct generation *generation,
		      void (*on_loss)(void *context, uint32_t segment), void *context)
{
	generation->on_loss = on_loss;
	generation->loss_context = context;
	assign_demand(generation);
}

void generation_free(struct generation *generation)
{
	for (uint32_t i = 0; i < generation->replica_count; i++)
		if (generation->replicas[i].fd >= 0)
			close(generation->replicas[i].fd);
	validity_free(generation->validity);
	manifest_free(generation->manifest);
	g_free(generation->replicas);
	g_free(generation->first_replica);
	g_free((void *)generation->damaged);
	g_free(generation);
}

int generation_open_replica(struct generation *generation, struct replica *replica)
{
	int known = replica->fd;

	if (known >= 0)
		return known;
	auto_fd fd =
		disk_open_segment(&generation->store->disks[replica->disk],
				  generation->manifest->segments[replica->segment].id, O_RDONLY);

	if (fd < 0)
		return fd;
	/* Its readers do their own reading ahead. */
	posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
	return atomic_compare_exchange_strong(&replica->fd, &known, fd) ? steal_fd(&fd) : known;
}

void generation_report(struct generation *generation, struct replica *replica, int error)
{
	/* Neither an eviction nor a shortage of our own is the store's fault. */
	if (replica->lost || error == -EMFILE || error == -ENFILE || error == -ENOMEM)
		return;
	if (error == -EUCLEAN) {
		mark_damaged(generation, replica->segment, "has a wrong checksum");
		return;
	}
	replica->lost = true;
	if (error == -ENOENT || error == -ENODATA) {
		mark_damaged(generation, replica->segment,
			     error == -ENOENT ? "is missing" : "is cut short");
	} else {
		mark_damaged(generation, replica->segment, "cannot be read");
		disk_report(&generation->store->disks[replica->disk], error);
	}
	assign_demand(generation);
}

void generation_check_files(struct generation *generation)
{
	for (uint32_t i = 0; i < generation->replica_count; i++) {
		struct replica *replica = &generation->replicas[i];
		uint64_t id = generation->manifest->segments[replica->segment].id;
		struct stat status;

		if (fstatat(generation->store->disks[replica->disk].fd, segment_name(id).text,
			    &status, 0))
			generation_report(generation, replica, errno == EBADF ? -ENOENT : -errno);
		else if ((uint64_t)status.st_size <
			 SEGMENT_HEADER_BYTES +
				 generation_segment_bytes(generation, replica->segment))
			generation_report(generation, replica, -ENODATA);
	}
}

void generation_evict(struct generation *generation, uint32_t segment)
{
	if (generation->on_loss)
		generation->on_loss(generation->loss_context, segment);
	generation->damaged[segment] = true;
	generation->needs_repair = true;
	for (uint32_t i = generation->first_replica[segment];
	     i < generation->first_replica[segment + 1]; i++) {
		generation->replicas[i].lost = true;
		generation->replicas[i].evicted = true;
		disk_remove_segment(&generation->store->disks[generation->replicas[i].disk],
				    generation->manifest->segments[segment].id);
	}
}

bool generation_is_evicted(const struct generation *generation, uint32_t segment)
{
	uint32_t first = generation->first_replica[segment];

	return first < generation->first_replica[segment + 1] &&
	       generation->replicas[first].evicted;
}

static bool has_replica(void *context, uint64_t id, uint32_t disk)
{
	const struct generation *generation = context;

	for (uint32_t i = 0; i < generation->replica_count; i++)
		if (generation->replicas[i].disk == disk &&
		    generation->manifest->segments[generation->replicas[i].segment].id == id)
			return true;
	return false;
}

int generation_remove_orphans(struct generation *generation, struct failure *why)
{
	return store_remove_orphans(generation->store, has_replica, generation, why);
}

struct generation_size generation_size(const struct generation *generation)
{
	const struct manifest *manifest = generation->manifest;
	const struct store_map *map = manifest->map;
	g_autofree bool *counted = g_new0(bool, manifest->units->count);
	g_autofree uint8_t *states = validity_states(generation->validity);
	struct generation_size size = { 0 };

	for (uint32_t i = 0; i < generation->replica_count; i++) {
		const struct replica *replica = &generation->replicas[i];
		uint32_t s = replica->segment;
		uint64_t bytes = generation_segment_bytes(generation, s);

		if (!replica->evicted)
			size.file_bytes[replica->disk] += segment_file_bytes(bytes);
		if (replica->lost)
			continue;
		size.bytes += bytes;
		size.disk_bytes[replica->disk] += bytes;
		size.disk_demand[replica->disk] +=
			replica->share * (double)manifest->segments[s].demand;
		for (uint32_t c = map->first_in_segment[s]; c < map->first_in_segment[s + 1]; c++) {
			uint32_t u = map->copies[c].unit;
			uint32_t unit_bytes = manifest->units->at[u].size_bytes;

			size.unique_bytes += counted[u] ? 0 : unit_bytes;
			size.dead_bytes += states[u] == UNIT_DEAD ? unit_bytes : 0;
			size.unchecked_bytes += states[u] == UNIT_UNCHECKED ? unit_bytes : 0;
			counted[u] = true;
		}
	}
	return size;
}

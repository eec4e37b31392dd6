#include "fs/store/generation/generation.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/store/generation/amendment.h"
#include "fs/store/segments/format.h"
#include "optimizer/placement/spread.h"

/* The assigned disk is passed over if its queue is longer than another's by this much. */
enum { GIVE_WAY_BYTES = 1024 * 1024 };

static bool is_failing(const struct replica *replica)
{
	return replica->file->disks->at[replica->file->disk].health == DISK_FAILING;
}

/* A failing disk keeps only the segments that no other disk has. */
static bool is_in_service(const struct generation *generation, const struct replica *replica)
{
	for_each_replica(other, generation, replica->segment)
		if (is_failing(replica) && !other->file->is_lost && !is_failing(other))
			return false;
	return !replica->file->is_lost;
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

		holdings[i] = (struct holding){ replica->segment, replica->file->disk,
						is_in_service(generation, replica), 0 };
		is_held[replica->segment] |= holdings[i].in_service;
	}
	spread_assign(demand, segment_count, generation->disk_speeds, generation->disks->count,
		      holdings, generation->replica_count);
	for (uint32_t i = 0; i < generation->replica_count; i++)
		generation->replicas[i].share = holdings[i].share;
	for (uint32_t s = 0; s < segment_count; s++)
		if (!is_held[s])
			generation->on_loss(generation->loss_context, s);
}

static void find_replicas(struct generation *generation)
{
	const struct manifest *manifest = generation->manifest;
	g_autoptr(GArray) files = disks_list(generation->disks, SEGMENT_NAME_PREFIX, false);

	generation->replicas = g_new0(struct replica, files->len + 1);
	generation->first_replica = g_new0(uint32_t, manifest->map->segment_count + 1);
	for (uint32_t s = 0; s < manifest->map->segment_count; s++) {
		const struct segment_record *record = &manifest->segments[s];
		uint32_t missing_count = record->replica_count;

		for (uint32_t i = 0;
		     i < files->len && generation->replica_count < files->len && missing_count;
		     i++) {
			const struct segment_file *file =
				&g_array_index(files, struct segment_file, i);

			if (file->id != record->id)
				continue;
			generation->replicas[generation->replica_count++] =
				(struct replica){ segment_new(generation->disks, file->disk,
							      file->id, false),
						  .segment = s };
			missing_count--;
		}
		generation->first_replica[s + 1] = generation->replica_count;
		if (missing_count) {
			owned(segment) missing =
				segment_new(generation->disks, 0, record->id, false);

			segment_report(missing, -ENOENT);
			generation->damaged[s] = generation->needs_repair = true;
		}
	}
}

struct generation *generation_new(struct manifest *manifest, struct disks *disks,
				  const double *disk_speeds,
				  void (*on_loss)(void *context, uint32_t segment), void *context)
{
	struct generation *generation = g_new0(struct generation, 1);

	generation->manifest = manifest;
	generation->disks = disks;
	generation->on_loss = on_loss;
	generation->loss_context = context;
	generation->served_pages = g_malloc0(manifest->units->count);
	disks->has_logged_damage = false;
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
	       generation->disks->count * sizeof(*disk_speeds));
	mutex_unlock(&generation->assigning);
	assign_demand(generation);
}

void generation_free(struct generation *generation)
{
	for (uint32_t i = 0; i < generation->replica_count; i++)
		segment_free(generation->replicas[i].file);
	manifest_free(generation->manifest);
	g_free(generation->replicas);
	g_free(generation->first_replica);
	g_free((void *)generation->damaged);
	g_free((void *)generation->served_pages);
	g_free(generation);
}

struct replica *generation_choose_replica(struct generation *generation, uint32_t segment,
					  uint32_t turn, const uint64_t *backlog_bytes)
{
	/* The golden ratio spreads consecutive turns evenly over [0, 1). */
	float draw = (float)(turn * 0x9e3779b9U >> 8) / (1 << 24);
	struct replica *assigned = NULL, *idlest = NULL;

	for_each_replica(replica, generation, segment) {
		if (replica->file->is_lost)
			continue;
		if (!assigned || draw >= 0)
			assigned = replica;
		draw -= replica->share;
		if (backlog_bytes && (!idlest || backlog_bytes[replica->file->disk] <
							 backlog_bytes[idlest->file->disk]))
			idlest = replica;
	}
	if (idlest && backlog_bytes[assigned->file->disk] >
			      backlog_bytes[idlest->file->disk] + GIVE_WAY_BYTES)
		return idlest;
	return assigned;
}

void generation_report(struct generation *generation, struct replica *replica, int error)
{
	if (!segment_report(replica->file, error))
		return;
	generation->damaged[replica->segment] = generation->needs_repair = true;
	if (replica->file->is_lost)
		assign_demand(generation);
}

void generation_check_files(struct generation *generation)
{
	for (uint32_t i = 0; i < generation->replica_count; i++) {
		struct replica *replica = &generation->replicas[i];
		struct stat status;

		if (fstatat(generation->disks->at[replica->file->disk].fd, replica->file->name.text,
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
	generation->on_loss(generation->loss_context, segment);
	generation->damaged[segment] = generation->needs_repair = true;
	for_each_replica(replica, generation, segment) {
		replica->is_evicted = true;
		segment_remove(replica->file);
	}
}

int generation_remove_orphans(struct generation *generation, struct failure *why)
{
	g_autoptr(GArray) orphans = disks_list(generation->disks, SEGMENT_NAME_PREFIX, false);
	const struct segment_file *file = (const struct segment_file *)orphans->data;
	const GArray *drafted = generation->disks->draft_ids;

	for (uint32_t r = 0; r < generation->replica_count; r++)
		for (unsigned i = orphans->len; i--;)
			if (file[i].id == generation->replicas[r].file->id &&
			    file[i].disk == generation->replicas[r].file->disk)
				g_array_remove_index_fast(orphans, i);
	for (unsigned d = 0; d < drafted->len; d++)
		for (unsigned i = orphans->len; i--;)
			if (file[i].id == g_array_index(drafted, uint64_t, d))
				g_array_remove_index_fast(orphans, i);
	for (unsigned i = 0; i < orphans->len; i++) {
		const struct disk *disk = &generation->disks->at[file[i].disk];
		auto_fd fd = disk_open(disk, segment_name(file[i].id), O_RDONLY);

		if (fd >= 0 && segment_read_header(fd, &(struct segment_header){ 0 }) == -EPROTO)
			return fail(why, -EPROTO,
				    "the store at %s has a newer format than this huddlefs knows: "
				    "upgrade huddlefs",
				    disk->path);
	}
	for (unsigned i = 0; i < orphans->len; i++)
		disk_remove(&generation->disks->at[file[i].disk], segment_name(file[i].id));
	return 0;
}

struct generation_size generation_size(const struct generation *generation, const uint8_t *states)
{
	const struct manifest *manifest = generation->manifest;
	const struct store_map *map = manifest->map;
	g_autofree bool *counted = g_new0(bool, manifest->units->count);
	struct generation_size size = { 0 };

	for (uint32_t i = 0; i < generation->replica_count; i++) {
		const struct replica *replica = &generation->replicas[i];
		uint32_t s = replica->segment;
		uint64_t bytes = generation_segment_bytes(generation, s);

		if (!replica->is_evicted)
			size.file_bytes[replica->file->disk] += segment_file_bytes(bytes);
		if (replica->file->is_lost)
			continue;
		size.bytes += bytes;
		size.disk_bytes[replica->file->disk] += bytes;
		size.disk_demand[replica->file->disk] +=
			replica->share * (double)manifest->segments[s].demand;
		for (uint32_t c = map->first_in_segment[s]; c < map->first_in_segment[s + 1]; c++) {
			uint32_t u = map->copies[c].unit;
			uint32_t unit_bytes = manifest->units->at[u].size_bytes;

			size.unique_bytes += counted[u] ? 0 : unit_bytes;
			size.dead_bytes += states && states[u] == UNIT_DEAD ? unit_bytes : 0;
			size.unchecked_bytes +=
				states && states[u] == UNIT_UNCHECKED ? unit_bytes : 0;
			counted[u] = true;
		}
	}
	return size;
}

#include "fs/maintain/rewrite/rewrite.h"

#include <errno.h>

#include "fs/maintain/rewrite/steps.h"
#include "fs/store/segments/format.h"
#include "optimizer/placement/spread.h"

/* Each batch is one pass over the dataset, so they are as large as `cache` allows. */
enum { MIN_BATCH_BYTES = 32 << 20, MAX_BATCH_BYTES = 1 << 30 };

struct writing {
	const struct rewrite *rewrite;
	struct generation *old;
	struct log *log;
	struct manifest *manifest;
	uint32_t reused_count;
	bool *old_is_reused;
	GArray *holdings; /* of the new segments, numbered from 0 */
	uint32_t next_holding;
	struct segment_writer writer;
};

static uint64_t segment_bytes(const struct manifest *manifest, uint32_t segment)
{
	return store_map_segment_bytes(manifest->map, segment);
}

/* Takes the reused segments off each disk's room, and returns the bytes of their further replicas.
 */
static uint64_t account_for_reused(const struct writing *writing, uint64_t *room_bytes,
				   uint64_t *file_bytes)
{
	const struct generation *old = writing->old;
	uint64_t replica_bytes = 0;

	for (uint32_t i = 0; i < old->replica_count; i++) {
		const struct replica *replica = &old->replicas[i];
		uint64_t bytes = generation_segment_bytes(old, replica->segment);

		if (!writing->old_is_reused[replica->segment])
			continue;
		room_bytes[replica->file->disk] -=
			MIN(room_bytes[replica->file->disk], segment_file_bytes(bytes));
		*file_bytes += segment_file_bytes(bytes);
		replica_bytes += i != old->first_replica[replica->segment] ? bytes : 0;
	}
	return replica_bytes;
}

static int place_segments(struct writing *writing, struct failure *why)
{
	const struct rewrite *rewrite = writing->rewrite;
	const struct manifest *manifest = writing->manifest;
	uint32_t count = manifest->map->segment_count - writing->reused_count;
	g_autofree uint64_t *bytes = g_new(uint64_t, count);
	g_autofree uint64_t *demand = g_new(uint64_t, count);
	struct room room = *rewrite->room;
	uint64_t file_bytes = 0, copy_bytes = store_map_bytes(manifest->map);

	copy_bytes += account_for_reused(writing, room.disk_bytes, &file_bytes);
	for (uint32_t i = 0; i < count; i++) {
		/* With a block to spare, for the filesystem's map of a file in many pieces. */
		bytes[i] = segment_file_bytes(segment_bytes(manifest, writing->reused_count + i)) +
			   4096;
		demand[i] = manifest->segments[writing->reused_count + i].demand;
		file_bytes += bytes[i];
	}
	double unique_bytes = (double)store_map_unique_bytes(manifest->map);
	double spare_bytes = MIN(rewrite->settings->redundancy * unique_bytes - (double)copy_bytes,
				 (double)room.total_bytes - (double)file_bytes);

	writing->holdings = spread_place(&(struct spread_request){
		count, writing->old->disks->count, bytes, demand, room.disk_bytes,
		rewrite->disk_speeds, (uint64_t)MAX(spare_bytes, 0) });
	if (writing->reused_count && (!writing->holdings || spare_bytes < 0))
		return fail(why, -E2BIG, "the segments that are kept leave no room");
	if (!writing->holdings)
		return fail(why, -ENOSPC, "the store's disks have no room for the layout");
	return 0;
}

static int begin_segment(struct writing *writing, uint32_t segment, struct failure *why)
{
	struct segment_record *record = &writing->manifest->segments[segment];
	const struct holding *holdings = (const struct holding *)writing->holdings->data;
	int error = 0;

	writing->writer.payload_bytes = segment_bytes(writing->manifest, segment);
	for (; !error && writing->next_holding < writing->holdings->len &&
	       holdings[writing->next_holding].segment == segment - writing->reused_count;
	     writing->next_holding++) {
		uint32_t disk = holdings[writing->next_holding].disk;

		if (room_make(writing->rewrite->room, writing->old, writing->old_is_reused, disk,
			      segment_file_bytes(writing->writer.payload_bytes)))
			return fail(why, -ENOSPC, "the store has no room for the layout");
		room_give_rest(writing->rewrite->whole_room, writing->old->disks, writing->log,
			       disk,
			       segment_file_bytes(writing->writer.payload_bytes) + PAGE_BYTES);
		/* The room was measured before the search, and others may have written since. */
		if (disk_is_crowded(&writing->old->disks->at[disk]))
			return fail(why, -ENOSPC, "the store's disk has filled up");
		error = segment_writer_add_disk(&writing->writer, disk, record->id, why);
		record->replica_count++;
	}
	return error;
}

/* Writes the copies from `first` up to `end`, which lie one after another at `bytes`. */
static int write_batch(struct writing *writing, uint32_t first, uint32_t end, const uint8_t *bytes,
		       struct failure *why)
{
	const struct manifest *manifest = writing->manifest;
	const struct store_map *map = manifest->map;
	int error = 0;

	while (!error && first < end) {
		uint32_t segment = map->copies[first].segment;
		uint32_t until = MIN(end, map->first_in_segment[segment + 1]);
		const struct copy *last = &map->copies[until - 1];
		uint64_t size_bytes = last->offset_bytes +
				      manifest->units->at[last->unit].size_bytes -
				      map->copies[first].offset_bytes;

		if (first == map->first_in_segment[segment])
			error = begin_segment(writing, segment, why);
		if (!error)
			error = segment_writer_append(&writing->writer, bytes, size_bytes,
						      writing->rewrite->job, why);
		if (!error && until == map->first_in_segment[segment + 1]) {
			error = segment_writer_sync(&writing->writer, why);
			segment_writer_close(&writing->writer);
		}
		bytes += size_bytes;
		first = until;
	}
	return error;
}

static uint32_t end_of_batch(const struct manifest *manifest, uint32_t first, uint64_t room_bytes)
{
	for (; first < manifest->map->copy_count; first++) {
		uint32_t bytes = manifest->units->at[manifest->map->copies[first].unit].size_bytes;

		if (bytes > room_bytes)
			break;
		room_bytes -= bytes;
	}
	return first;
}

static int write_segments(struct writing *writing, uint64_t write_bytes, bool *has_checksum,
			  struct failure *why)
{
	const struct rewrite *rewrite = writing->rewrite;
	struct manifest *manifest = writing->manifest;
	struct gathering gathering = {
		rewrite->io,  layout_current(rewrite->layouts),
		rewrite->job, (uint64_t)device_access_bytes(&rewrite->setup->dataset),
		manifest,     has_checksum
	};
	uint64_t batch_bytes = MIN(write_bytes, CLAMP(rewrite->settings->cache_bytes,
						      MIN_BATCH_BYTES, MAX_BATCH_BYTES));
	g_autofree uint8_t *buffer = g_malloc(batch_bytes);
	int error = 0;

	job_begin_phase(rewrite->job, "rewriting", 2 * write_bytes);
	for (uint32_t first = manifest->map->first_in_segment[writing->reused_count], end;
	     !error && first < manifest->map->copy_count; first = end) {
		end = end_of_batch(manifest, first, batch_bytes);
		error = gather_copies(&gathering, first, end, buffer, why);
		error = error ?: write_batch(writing, first, end, buffer, why);
	}
	segment_writer_close(&writing->writer);
	return error;
}

void rewrite_switch(const struct rewrite *rewrite, struct manifest *manifest,
		    struct workload *predictor)
{
	struct next_layout next = {
		{ manifest, rewrite->survey, rewrite->entries,
		  .may_renumber = dataset_traits(rewrite->io->dataset) & FS_MAY_RENUMBER },
		predictor,
		rewrite->setup,
		rewrite->disk_speeds,
	};

	layout_switch(rewrite->layouts, rewrite->io->store, &next, NULL);
}

/* The log lets go of what the layout now has. */
static void drop_duplicates(struct store *store, const struct manifest *manifest)
{
	const struct unit_table *units = manifest->units;

	log_drain(store->log);
	for (uint32_t u = 0, last; u < units->count; u = last + 1) {
		const struct file_record *record = file_list_at(manifest->files, units->at[u].file);

		last = u;
		if (record->is_void || !store_map_copies(manifest->map, u))
			continue;
		while (last + 1 < units->count && units_adjoin(units, last, last + 1) &&
		       store_map_copies(manifest->map, last + 1))
			last++;
		log_trim(store->log, record,
			 (struct byte_range){ units->at[u].offset_bytes,
					      unit_end(&units->at[last]) });
	}
	store_flush(store, NULL);
}

int rewrite_store(const struct rewrite *rewrite, struct proposal *proposal, struct failure *why)
{
	struct generation *old = layout_current(rewrite->layouts)->generation;
	g_autofree bool *has_checksum = g_new0(bool, proposal->workload->units->count);
	g_autofree bool *old_is_reused = g_new0(bool, old->manifest->map->segment_count);
	owned(manifest) manifest =
		manifest_draft(proposal, rewrite->survey, old->manifest, has_checksum);
	struct writing writing = {
		.rewrite = rewrite,
		.old = old,
		.log = rewrite->io->store->log,
		.manifest = manifest,
		.reused_count = proposal->reused_count,
		.old_is_reused = old_is_reused,
		.writer.disks = old->disks,
	};

	manifest->last_visit = rewrite->last_visit;
	manifest->redundancy = (float)rewrite->settings->redundancy;
	for (uint32_t s = 0; s < proposal->reused_count; s++)
		old_is_reused[proposal->reused_from[s]] = true;
	int error = place_segments(&writing, why);

	error = error ?: write_segments(&writing, proposal->write_bytes, has_checksum, why);
	g_clear_pointer(&writing.holdings, g_array_unref);
	error = error ?: job_check(rewrite->job, why);
	if (error) {
		generation_remove_orphans(old, NULL);
		return error;
	}
	struct failure cause;

	error = catalog_save_manifest(rewrite->catalog, manifest, proposal->workload, &cause);
	if (error == -EUCLEAN) /* there is a new catalog now */
		error = catalog_save_manifest(rewrite->catalog, manifest, proposal->workload,
					      &cause);
	if (!error)
		catalog_map_manifest(rewrite->catalog, manifest, proposal->workload);
	rewrite_switch(rewrite, g_steal_pointer(&manifest), g_steal_pointer(&proposal->workload));
	if (error)
		return fail(why, error, "the new layout serves, but could not be saved: %s",
			    cause.message);
	drop_duplicates(rewrite->io->store, layout_current(rewrite->layouts)->manifest);
	return 0;
}

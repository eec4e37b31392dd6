#include "fs/maintain/rewrite/rewrite.h"

#include <errno.h>
#include <sys/mman.h>

#include "fs/base/heap.h"
#include "fs/maintain/rewrite/steps.h"
#include "fs/store/segments/format.h"
#include "optimizer/placement/spread.h"

/* Each batch is one pass over the dataset, so they are as large as `cache` and the memory budget
 * allow. But a daemon that takes up a draft may live no longer than the last, so it begins with a
 * small one and doubles it. */
enum { MIN_BATCH_BYTES = 32 << 20, MAX_BATCH_BYTES = 1 << 30 };
/* The memory of a batch is given back in such steps, as it is written. */
enum { FREED_STEP_BYTES = 8 << 20 };
/* A draft is saved again once so many times its own size has been written. */
enum { WRITTEN_FOR_EACH_SAVED = 8 };

struct writing {
	const struct rewrite *rewrite;
	struct generation *old;
	struct draft *draft;
	bool *old_is_reused;
	struct segment_writer writer;
	uint64_t saved_bytes, unsaved_bytes; /* the draft's own size, and what is written since */
};

/* A new array, by the old generation's segments. */
static bool *find_reused(const struct draft *draft, const struct manifest *old)
{
	bool *is_reused = g_new0(bool, old->map->segment_count);

	for (uint32_t s = 0; s < draft->reused_count; s++)
		is_reused[manifest_find_segment(old, draft->manifest->segments[s].id)] = true;
	return is_reused;
}

static uint64_t segment_bytes(const struct manifest *manifest, uint32_t segment)
{
	return store_map_segment_bytes(manifest->map, segment);
}

/* Takes the reused segments off each disk's room, and returns the bytes of their further replicas.
 */
static uint64_t account_for_reused(const struct draft *draft, const struct generation *old,
				   uint64_t *room_bytes, uint64_t *file_bytes)
{
	g_autofree bool *is_reused = find_reused(draft, old->manifest);
	uint64_t replica_bytes = 0;

	for (uint32_t i = 0; i < old->replica_count; i++) {
		const struct replica *replica = &old->replicas[i];
		uint64_t bytes = generation_segment_bytes(old, replica->segment);

		if (!is_reused[replica->segment])
			continue;
		room_bytes[replica->file->disk] -=
			MIN(room_bytes[replica->file->disk], segment_file_bytes(bytes));
		*file_bytes += segment_file_bytes(bytes);
		replica_bytes += i != old->first_replica[replica->segment] ? bytes : 0;
	}
	return replica_bytes;
}

int rewrite_place(const struct rewrite *rewrite, struct draft *draft, struct failure *why)
{
	const struct generation *old = layout_current(rewrite->layouts)->generation;
	const struct manifest *manifest = draft->manifest;
	struct segment_record *records = manifest->segments + draft->reused_count;
	uint32_t count = manifest->map->segment_count - draft->reused_count;
	g_autofree uint64_t *bytes = g_new(uint64_t, count);
	g_autofree uint64_t *demand = g_new(uint64_t, count);
	struct room room = *rewrite->room;
	uint64_t file_bytes = 0, copy_bytes = store_map_bytes(manifest->map);

	copy_bytes += account_for_reused(draft, old, room.disk_bytes, &file_bytes);
	for (uint32_t i = 0; i < count; i++) {
		/* With a block to spare, for the filesystem's map of a file in many pieces. */
		bytes[i] =
			segment_file_bytes(segment_bytes(manifest, draft->reused_count + i)) + 4096;
		demand[i] = records[i].demand;
		file_bytes += bytes[i];
	}
	double unique_bytes = (double)store_map_unique_bytes(manifest->map);
	double spare_bytes = MIN(rewrite->settings->redundancy * unique_bytes - (double)copy_bytes,
				 (double)room.total_bytes - (double)file_bytes);

	draft->holdings = spread_place(
		&(struct spread_request){ count, old->disks->count, bytes, demand, room.disk_bytes,
					  rewrite->disk_speeds, (uint64_t)MAX(spare_bytes, 0) });
	if (draft->reused_count && (!draft->holdings || spare_bytes < 0))
		return fail(why, -E2BIG, "the segments that are kept leave no room");
	if (!draft->holdings)
		return fail(why, -ENOSPC, "the store's disks have no room for the layout");
	for (unsigned i = 0; i < draft->holdings->len; i++)
		records[g_array_index(draft->holdings, struct holding, i).segment].replica_count++;
	return 0;
}

static int make_room(const struct writing *writing, uint32_t disk, struct failure *why)
{
	const struct rewrite *rewrite = writing->rewrite;
	uint64_t file_bytes = segment_file_bytes(writing->writer.payload_bytes);

	if (room_make(rewrite->room, writing->old, writing->old_is_reused, disk, file_bytes))
		return fail(why, -ENOSPC, "the store has no room for the layout");
	room_give_rest(rewrite->whole_room, writing->old->disks, rewrite->io->store->log, disk,
		       file_bytes + PAGE_BYTES);
	/* The room was measured before the search, and others may have written since. */
	if (disk_is_crowded(&writing->old->disks->at[disk]))
		return fail(why, -ENOSPC, "the store's disk has filled up");
	return 0;
}

/* Opens the files of a copy's segment, to write from that copy on. */
static int open_segment(struct writing *writing, const struct copy *copy, struct failure *why)
{
	const struct draft *draft = writing->draft;
	int error = 0;

	writing->writer.payload_bytes = segment_bytes(draft->manifest, copy->segment);
	writing->writer.written_bytes = copy->offset_bytes;
	for (unsigned i = 0; !error && i < draft->holdings->len; i++) {
		const struct holding *holding = &g_array_index(draft->holdings, struct holding, i);

		if (holding->segment != copy->segment - draft->reused_count)
			continue;
		error = copy->offset_bytes ? 0 : make_room(writing, holding->disk, why);
		error = error
				?: segment_writer_add_disk(
					   &writing->writer, holding->disk,
					   draft->manifest->segments[copy->segment].id, why);
	}
	return error;
}

/* Writes the copies from `first` up to `end`, which lie one after another at `bytes`. */
static int write_batch(struct writing *writing, uint32_t first, uint32_t end, const uint8_t *bytes,
		       struct failure *why)
{
	const struct manifest *manifest = writing->draft->manifest;
	const struct store_map *map = manifest->map;
	int error = 0;

	while (!error && first < end) {
		uint32_t segment = map->copies[first].segment;
		uint32_t until = MIN(end, map->first_in_segment[segment + 1]);
		const struct copy *last = &map->copies[until - 1];
		uint64_t size_bytes = last->offset_bytes +
				      manifest->units->at[last->unit].size_bytes -
				      map->copies[first].offset_bytes;

		if (!writing->writer.replica_count)
			error = open_segment(writing, &map->copies[first], why);
		if (!error)
			error = segment_writer_append(&writing->writer, bytes, size_bytes,
						      writing->rewrite->job, why);
		if (!error && until == map->first_in_segment[segment + 1]) {
			error = segment_writer_sync(&writing->writer, why);
			segment_writer_close(&writing->writer);
		}
		writing->unsaved_bytes += size_bytes;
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

/* Without the saved draft the rewrite goes on all the same, so only a failed sync is an error. */
static int save_progress(struct writing *writing, struct failure *why)
{
	const struct rewrite *rewrite = writing->rewrite;

	if (!rewrite->state ||
	    writing->unsaved_bytes < WRITTEN_FOR_EACH_SAVED * writing->saved_bytes)
		return 0;
	int error = segment_writer_sync(&writing->writer, why);

	if (error)
		return error;
	store_doubt_disturbed(rewrite->io->store, writing->draft->manifest->files);
	ssize_t saved_bytes = draft_save(writing->draft, rewrite->state, writing->old->disks);

	writing->saved_bytes = (uint64_t)MAX(saved_bytes, 0);
	writing->unsaved_bytes = 0;
	return 0;
}

/* Gathers the copies that fit in so many bytes, and writes them. */
static int copy_batch(struct writing *writing, struct gathering *gathering, uint64_t size_bytes,
		      struct failure *why)
{
	struct draft *draft = writing->draft;
	const struct manifest *manifest = draft->manifest;
	struct memory_budget *memory = gathering->job->memory;
	uint32_t first = draft->written_count, end = end_of_batch(manifest, first, size_bytes);
	uint8_t *buffer = heap_reserve(size_bytes);
	uint64_t written_bytes = 0;
	int error = gather_copies(gathering, first, end, buffer, why);

	while (!error && first < end) {
		uint32_t until = MIN(end_of_batch(manifest, first, FREED_STEP_BYTES), end);

		error = write_batch(writing, first, until, buffer + written_bytes, why);
		for (; first < until; first++)
			written_bytes +=
				manifest->units->at[manifest->map->copies[first].unit].size_bytes;
		madvise(buffer, written_bytes - written_bytes % (uint64_t)getpagesize(),
			MADV_DONTNEED);
		memory_budget_charge_work(
			memory, gathering->held_bytes - MIN(written_bytes, gathering->held_bytes));
	}
	heap_release(buffer, size_bytes);
	memory_budget_charge_work(memory, 0);
	if (!error)
		draft->written_count = end;
	return error;
}

static int write_segments(struct writing *writing, struct failure *why)
{
	const struct rewrite *rewrite = writing->rewrite;
	struct draft *draft = writing->draft;
	struct manifest *manifest = draft->manifest;
	const struct store_map *map = manifest->map;
	g_autofree bool *has_checksum = g_new0(bool, manifest->units->count);
	struct gathering gathering = {
		rewrite->io,  layout_current(rewrite->layouts),
		rewrite->job, (uint64_t)device_access_bytes(&rewrite->setup->dataset),
		manifest,     .has_checksum = has_checksum
	};
	uint64_t left_bytes = 0;

	for (uint32_t c = 0; c < map->copy_count; c++) {
		if (c < draft->written_count)
			has_checksum[map->copies[c].unit] = true;
		else
			left_bytes += manifest->units->at[map->copies[c].unit].size_bytes;
	}
	uint64_t most_bytes = MIN(left_bytes, CLAMP(rewrite->settings->cache_bytes, MIN_BATCH_BYTES,
						    MAX_BATCH_BYTES));
	uint64_t batch_bytes = draft->is_resumed ? MIN(MAX_UNIT_BYTES, most_bytes) : most_bytes;
	int error = 0;

	job_begin_phase(rewrite->job, "rewriting", 2 * left_bytes);
	if (left_bytes && !draft->is_resumed)
		error = save_progress(writing, why);
	while (!error && draft->written_count < map->copy_count) {
		/* With some slack, since a batch that no longer fits is begun again. */
		uint64_t allowed_bytes = memory_budget_for_work(rewrite->job->memory) / 4 * 3;

		error = copy_batch(writing, &gathering,
				   MIN(batch_bytes, MAX(allowed_bytes, MAX_UNIT_BYTES)), why);
		if (error == -ENOBUFS && gathering.is_overdrawn) {
			error = job_step(rewrite->job, 0, why);
			continue;
		}
		if (error)
			break;
		batch_bytes = MIN(2 * batch_bytes, most_bytes);
		error = save_progress(writing, why);
	}
	segment_writer_close(&writing->writer);
	return error;
}

void rewrite_switch(const struct rewrite *rewrite, struct draft *draft)
{
	struct next_layout next = {
		{ g_steal_pointer(&draft->manifest), rewrite->survey, rewrite->entries,
		  .may_renumber = dataset_traits(rewrite->io->dataset) & FS_MAY_RENUMBER },
		g_steal_pointer(&draft->predictor),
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

int rewrite_store(const struct rewrite *rewrite, struct draft *draft, struct failure *why)
{
	struct generation *old = layout_current(rewrite->layouts)->generation;
	g_autofree bool *old_is_reused = find_reused(draft, old->manifest);
	struct writing writing = { rewrite, old, draft, old_is_reused, .writer.disks = old->disks };
	int error = write_segments(&writing, why) ?: job_step(rewrite->job, 0, why);

	if (error) {
		if (rewrite->state && error != -ECANCELED)
			draft_discard(rewrite->state, old->disks);
		generation_remove_orphans(old, NULL);
		return error;
	}
	struct failure cause;

	error = catalog_save_manifest(rewrite->catalog, draft->manifest, draft->predictor, &cause);
	if (error == -EUCLEAN) /* there is a new catalog now */
		error = catalog_save_manifest(rewrite->catalog, draft->manifest, draft->predictor,
					      &cause);
	if (!error)
		catalog_map_manifest(rewrite->catalog, draft->manifest, draft->predictor);
	if (rewrite->state)
		draft_discard(rewrite->state, old->disks);
	rewrite_switch(rewrite, draft);
	if (error)
		return fail(why, error, "the new layout serves, but could not be saved: %s",
			    cause.message);
	drop_duplicates(rewrite->io->store, layout_current(rewrite->layouts)->manifest);
	return 0;
}

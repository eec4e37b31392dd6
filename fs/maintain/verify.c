/* The verify command: the store, the catalog, and if asked the dataset. */

#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "fs/maintain/state.h"
#include "fs/store/segments/format.h"

enum { STEP_BYTES = 2 * 1024 * 1024 };

/* Checks as many copies from *next as fit the buffer. Void ones have no checksum. */
static ssize_t check_copies(const struct manifest *manifest, int fd, uint32_t *next, uint32_t end,
			    uint8_t *buffer)
{
	uint32_t begin_bytes = manifest->map->copies[*next].offset_bytes;
	ssize_t got =
		read_fully(fd, buffer, STEP_BYTES, SEGMENT_HEADER_BYTES + (uint64_t)begin_bytes);
	ssize_t checked = 0;

	for (; got >= 0 && *next < end; ++*next) {
		uint32_t u = manifest->map->copies[*next].unit;
		const struct unit *unit = &manifest->units->at[u];

		if (checked + unit->size_bytes > got)
			return checked ?: -ENODATA;
		if (!file_list_at(manifest->files, unit->file)->is_void &&
		    checksum_of(buffer + checked, unit->size_bytes) != manifest->checksums[u])
			return -EUCLEAN;
		checked += unit->size_bytes;
	}
	return got < 0 ? got : checked;
}

static int check_replica(struct generation *generation, const struct replica *replica,
			 struct job *job, uint8_t *buffer)
{
	const struct manifest *manifest = generation->manifest;
	uint32_t next = manifest->map->first_in_segment[replica->segment];
	uint32_t end = manifest->map->first_in_segment[replica->segment + 1];
	/* By its name, since a descriptor would outlast the file. */
	auto_fd fd = disk_open(&generation->disks->at[replica->file->disk], replica->file->name,
			       O_RDONLY);
	struct segment_header header;

	if (fd < 0)
		return fd;
	/* It is the disk that is to be checked, not the cache. */
	posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
	/* Reading ahead makes large folios, from which no single unit can be dropped once served.
	 */
	posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
	int error = segment_read_header(fd, &header);

	if (error == -EPROTO ||
	    (!error &&
	     (header.id != replica->file->id ||
	      header.payload_bytes != generation_segment_bytes(generation, replica->segment))))
		return -EUCLEAN;
	while (!error && next < end) {
		ssize_t checked = check_copies(manifest, fd, &next, end, buffer);

		error = checked < 0 ? (int)checked : job_step(job, (uint64_t)checked, NULL);
	}
	return error;
}

/* Damage is reported to the generation, which has the next rewrite repair it. Returns the number of
 * segments that are damaged or missing. */
static int verify_generation(struct generation *generation, struct job *job, struct failure *why)
{
	g_autofree uint8_t *buffer = g_malloc(STEP_BYTES);
	int damaged_count = 0;

	generation_check_files(generation);
	job_begin_phase(job, "verifying", generation_size(generation, NULL).bytes);
	for (uint32_t s = 0; s < generation->manifest->map->segment_count; s++) {
		bool is_evicted = false;

		for_each_replica(replica, generation, s) {
			int error = replica->file->is_lost
					    ? 0
					    : check_replica(generation, replica, job, buffer);

			if (error == -ECANCELED || error_is_shortage(error))
				return fail_errno(why, error, "cannot verify the store");
			if (error)
				generation_report(generation, replica, error);
			is_evicted |= replica->is_evicted;
		}
		damaged_count += generation->damaged[s] && !is_evicted;
	}
	return damaged_count;
}

/* A manifest that is damaged is saved again from the one being served. */
static int verify_catalog(struct catalog *catalog, const struct current_layout *layout,
			  struct failure *why)
{
	owned(manifest) saved = NULL;
	owned(workload) predictor = NULL;
	int error = catalog_verify(catalog, why);

	if (error || !layout->manifest->number)
		return error;
	error = catalog_load_manifest(catalog, &saved, &predictor, why);
	if (error == -EUCLEAN &&
	    !catalog_save_manifest(catalog, layout->manifest, layout->predictor, NULL))
		return fail(why, error,
			    "the store's manifest was damaged, and has been saved again");
	return error;
}

/* Of the copies that are not known to differ from the dataset. */
static uint64_t live_bytes(struct store *store, const struct current_layout *layout)
{
	g_autofree uint8_t *states = validity_states(&store->validity, layout->manifest);
	struct generation_size size = generation_size(layout->generation, states);

	return size.bytes - size.dead_bytes + log_size(store->log).bytes;
}

static int compare_with_dataset(struct engine *engine, struct verified *verified,
				struct failure *why)
{
	struct store *store = engine->store;
	struct checking checking =
		engine_checking(engine, layout_current(&engine->layouts), &engine->job);
	g_autoptr(GPtrArray) paths = store_paths(store);
	uint64_t before_bytes = live_bytes(store, checking.layout);

	job_begin_phase(&engine->job, "comparing with the dataset",
			store_map_unique_bytes(checking.layout->manifest->map) +
				log_size(store->log).bytes);
	for (unsigned i = 0; i < paths->len; i++) {
		int outcome = check_file(&checking, paths->pdata[i], EVERY_BYTE);

		verified->changed_count += outcome > 0;
		verified->busy_count += outcome == -EAGAIN;
		if (outcome < 0 && outcome != -EAGAIN)
			return fail_errno(why, outcome, "cannot compare %s/%s with its copies",
					  dataset_path(engine->dataset), (char *)paths->pdata[i]);
	}
	uint64_t after_bytes = live_bytes(store, checking.layout);

	verified->retired_bytes = before_bytes - MIN(after_bytes, before_bytes);
	return store_flush(store, why);
}

int engine_verify(struct engine *engine, const struct stop *stop, bool compares_dataset,
		  struct verified *verified, struct failure *why)
{
	auto_maintenance held = maintenance_begin(engine, stop, why);

	if (!held)
		return -ECANCELED;
	const struct current_layout *layout = layout_current(&engine->layouts);
	struct log_verifying log = { .left_count = UINT32_MAX };
	int damaged = verify_generation(layout->generation, &engine->job, why),
	    error = MIN(damaged, 0);

	log_drain(engine->store->log);
	job_begin_phase(&engine->job, "verifying", log_size(engine->store->log).bytes);
	while (!error && log_verify_next(engine->store->log, &log))
		error = job_step(&engine->job, log.bytes, why);
	if (error)
		return error;
	verified->segment_count = layout->manifest->map->segment_count + log.segment_count;
	error = verify_catalog(engine->catalog, layout, why);
	if (!error && compares_dataset)
		error = compare_with_dataset(engine, verified, why);
	if (damaged)
		return fail(why, -EIO,
			    "%d of %u segments are damaged or missing: optimize repairs them",
			    damaged, verified->segment_count);
	if (log.damaged_count)
		return fail(why, -EIO,
			    "%u of %u segments had damaged bytes, which will be kept again when "
			    "they are next read",
			    log.damaged_count, verified->segment_count);
	return error;
}

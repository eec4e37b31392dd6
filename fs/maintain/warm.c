#include "fs/maintain/warm.h"

#include "fs/base/cleanup.h"
#include "fs/base/text.h"
#include "fs/base/thread.h"
#include "fs/dataset/source.h"
#include "fs/maintain/rewrite/survey.h"
#include "fs/maintain/rewrite/unit_reader.h"
#include "fs/maintain/wanted.h"

/* Files at once, where the device takes several requests, and the bytes of each at a time. */
enum { WARMING_THREADS = 16, STEP_BYTES = 2 << 20 };
/* A step that leaves a gap has found no memory, or met a reader's read that was not kept. */
enum { ATTEMPTS = 8 };

struct warming {
	struct engine *engine;
	struct job *job;
	const GArray *files;
	bool pins;
	bool skips_lost; /* a file that is gone or shorter is no failure */
	_Atomic uint32_t next_file, unproven_count;
	_Atomic uint64_t copied_bytes, bytes;
	_Atomic int error;
	struct failure *why; /* for whoever sets the error */
};

/* A pin holds only kept bytes, since the next generation may leave a copy out. */
static struct local local_of(const struct warming *warming, struct origin *origin)
{
	struct engine *engine = warming->engine;
	struct local local =
		keeper_local(engine->server.keeper, current_service(&engine->current), origin);

	if (warming->pins)
		local.file = NONE;
	return local;
}

static int warm_step(struct warming *warming, struct origin *origin, struct byte_range step)
{
	struct keeper *keeper = warming->engine->server.keeper;
	struct local local = local_of(warming, origin);

	for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
		ssize_t count = keeper_fetch(keeper, &local, origin, step, KEPT_FOR_WARMING);

		if (count < 0)
			return (int)count;
		warming->copied_bytes += (uint64_t)count;
		kept_drain(keeper->kept);
		if (range_is_empty(local_gap(&local, step)))
			return 0;
	}
	return kept_is_current(keeper->kept, origin->version, &origin->status) ? -ENOSPC : -EBUSY;
}

static int warm_ranges(struct warming *warming, struct origin *origin, const GArray *ranges)
{
	int error = 0;

	for (unsigned i = 0; !error && i < ranges->len; i++) {
		struct byte_range range = g_array_index(ranges, struct byte_range, i), step;

		range.end_bytes = MIN(range.end_bytes, origin->status.stamp.size_bytes);
		for (; !error && !range_is_empty(range); range.begin_bytes = step.end_bytes) {
			step = (struct byte_range){ range.begin_bytes,
						    MIN(range.begin_bytes + STEP_BYTES,
							range.end_bytes) };
			error = warming->error ?: job_check(warming->job, NULL);
			error = error ?: warm_step(warming, origin, step);
			warming->job->progress->done += range_bytes(step);
			warming->bytes += range_bytes(step);
		}
	}
	return error;
}

/* A file that has only just been written is waited for. One that is unproven gives no origin. */
static int find_origin(struct warming *warming, const char *path, struct origin **origin)
{
	struct engine *engine = warming->engine;
	struct file_status status;
	auto_fd fd = source_open(engine->dataset, path, &status);

	if (fd < 0 || file_is_unproven(&status))
		return MIN(fd, 0);
	int error = await_quiet(fd, &status, warming->job);

	if (error)
		return error == -EAGAIN ? -EBUSY : error;
	*origin = keeper_origin(engine->server.keeper, path, &status, fd, ORIGIN_WARMED, NULL);
	origin_adopt_fd(*origin, fd);
	return (*origin)->version ? 0 : -EBUSY;
}

static int warm_file(struct warming *warming, const struct wanted_file *file)
{
	owned(origin) origin = NULL;
	int error = find_origin(warming, file->path, &origin);

	if (error)
		return warming->skips_lost && (error_is_final(error) || error == -EBUSY) ? 0
											 : error;
	if (!origin) {
		warming->unproven_count++;
		return 0;
	}
	if (warming->pins)
		kept_pin(warming->engine->kept, origin->version);
	return warm_ranges(warming, origin, file->ranges);
}

static void explain(struct warming *warming, const char *path, int error)
{
	if (error == -ECANCELED)
		fail(warming->why, error, "cancelled");
	else if (error == -EBUSY || error == -ENODATA)
		fail(warming->why, error, "cannot warm '%s': it is being written", path);
	else
		fail_errno(warming->why, error, "cannot warm '%s'", path);
}

static void *warm_files(void *context)
{
	struct warming *warming = context;

	for (uint32_t i; !warming->error && (i = warming->next_file++) < warming->files->len;) {
		const struct wanted_file *file =
			&g_array_index(warming->files, struct wanted_file, i);
		int error = warm_file(warming, file), none = 0;

		if (error && atomic_compare_exchange_strong(&warming->error, &none, error))
			explain(warming, file->path, error);
	}
	return NULL;
}

static int run_warming(struct warming *warming)
{
	pthread_t threads[WARMING_THREADS];
	uint32_t count =
		MIN(warming->files->len,
		    keeper_overlaps_files(warming->engine->server.keeper) ? WARMING_THREADS : 1);

	for (uint32_t i = 0; i < count; i++)
		threads[i] = thread_start("huddle-warm", warm_files, warming);
	while (count)
		pthread_join(threads[--count], NULL);
	return warming->error;
}

/* What is pinned of other files. */
static uint64_t other_pinned_bytes(struct kept *kept, const GArray *files)
{
	uint64_t bytes = kept_size(kept).pinned_bytes;

	for (unsigned i = 0; files && i < files->len; i++)
		bytes -= MIN(
			kept_pinned_bytes(kept, g_array_index(files, struct wanted_file, i).path),
			bytes);
	return bytes;
}

/* The most that can be warmed beside so many pinned bytes. */
static uint64_t room_for_warming(struct engine *engine, uint64_t pinned_bytes)
{
	struct room room = room_measure(engine->store, &engine->settings);
	uint64_t fitting = 0, too_many = room.total_bytes + 1;

	while (too_many - fitting > 1) {
		uint64_t bytes = fitting + (too_many - fitting) / 2;

		*(room_for_pins(pinned_bytes + bytes) <= room.total_bytes ? &fitting : &too_many) =
			bytes;
	}
	return fitting;
}

static int list_wanted(struct engine *engine, struct job *job, const GPtrArray *paths,
		       GArray **files, struct warmed *warmed, struct failure *why)
{
	owned(history) history = NULL;

	job_begin_phase(job, "listing the files", 0);
	if (paths)
		return wanted_by_paths(engine->dataset, paths, job, files, why);
	recorder_flush(engine->server.recorder, NULL);
	int error = catalog_load_history(engine->catalog, &history, NULL, why);

	if (!error)
		*files = wanted_by_history(
			history, room_for_warming(engine, other_pinned_bytes(engine->kept, NULL)),
			&warmed->left_bytes);
	return error;
}

static int refuse_size(uint64_t bytes, uint64_t room_bytes, uint64_t pinned_bytes,
		       struct failure *why)
{
	return fail(why, -ENOSPC, "%s is too large: the store has room for %s; raise max_size%s",
		    size_words((double)bytes).text, size_words((double)room_bytes).text,
		    pinned_bytes ? ", or evict what is pinned" : "");
}

int warm_paths(struct engine *engine, struct job *job, const GPtrArray *paths, bool pins,
	       struct warmed *warmed, struct failure *why)
{
	g_autoptr(GArray) files = NULL;
	uint64_t bytes = 0;

	if (!engine->options->rewrite)
		return fail(why, -EPERM, "a mount with norewrite copies nothing");
	store_refresh(engine->store);
	int error = list_wanted(engine, job, paths, &files, warmed, why);

	if (error)
		return error;
	/* Room would be made for nothing, at the cost of what is stored. */
	if (dataset_traits(engine->dataset) & FS_UNPROVEN) {
		warmed->unproven_count = files->len;
		return 0;
	}
	uint64_t pinned_bytes = other_pinned_bytes(engine->kept, files);
	uint64_t room_bytes = room_for_warming(engine, pinned_bytes);

	for (unsigned i = 0; i < files->len; i++)
		bytes += wanted_bytes(&g_array_index(files, struct wanted_file, i));
	if (bytes > room_bytes)
		return refuse_size(bytes, room_bytes, pinned_bytes, why);
	struct warming warming = { engine, job, files, pins, .skips_lost = !paths, .why = why };
	struct settings bounds = engine->settings;

	bounds.max_size_bytes = room_measure(engine->store, &bounds).total_bytes;
	room_enforce(current_generation(&engine->current), &bounds, pinned_bytes + bytes);
	engine_share_room(engine);
	job_begin_phase(job, "warming", bytes);
	error = run_warming(&warming);
	warmed->unproven_count = warming.unproven_count;
	warmed->file_count = files->len - warmed->unproven_count;
	warmed->bytes = warming.bytes;
	warmed->copied_bytes = warming.copied_bytes;
	int unsaved = kept_flush(engine->kept);

	return error || !unsaved ? error : fail_errno(why, unsaved, "cannot save what was warmed");
}

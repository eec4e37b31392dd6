#include "fs/base/cleanup.h"
#include "fs/base/text.h"
#include "fs/dataset/source.h"
#include "fs/maintain/rewrite/check.h"
#include "fs/maintain/rewrite/room.h"
#include "fs/maintain/rewrite/survey.h"
#include "fs/maintain/state.h"

/* Files at once, where the device takes several requests, and the bytes of each at a time. */
enum { WARMED_AT_ONCE = 16, STEP_BYTES = 2 << 20 };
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

static int warm_step(struct warming *warming, struct source_file *source, struct byte_range step)
{
	struct store_view view =
		source_file_view(source, layout_current(&warming->engine->layouts), step);

	/* A pin holds only the log's bytes, since the next generation may leave a copy out. */
	view.takes_any_copy &= !warming->pins;
	log_mark_warmed(warming->engine->store->log, source->stored.version, step);
	for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
		ssize_t count = dataset_io_fetch(source, &view, step, KEEP_FOR_WARMING, true);

		if (count < 0)
			return (int)count;
		warming->copied_bytes += (uint64_t)count;
		log_drain(warming->engine->store->log);
		log_mark_warmed(warming->engine->store->log, source->stored.version, step);
		if (range_is_empty(store_gap(&view, step)))
			return 0;
	}
	return store_handle_is_current(&source->stored, &source->status) ? -ENOSPC : -EBUSY;
}

static int warm_ranges(struct warming *warming, struct source_file *source, const GArray *ranges)
{
	int error = 0;

	for (unsigned i = 0; !error && i < ranges->len; i++) {
		struct byte_range range = g_array_index(ranges, struct byte_range, i), step;

		range.end_bytes = MIN(range.end_bytes, source->status.stamp.size_bytes);
		for (; !error && !range_is_empty(range); range.begin_bytes = step.end_bytes) {
			step = (struct byte_range){ range.begin_bytes,
						    MIN(range.begin_bytes + STEP_BYTES,
							range.end_bytes) };
			error = warming->error ?: job_check(warming->job, NULL);
			error = error ?: warm_step(warming, source, step);
			warming->job->progress->done += range_bytes(step);
			warming->bytes += range_bytes(step);
		}
	}
	return error;
}

/* A file that has only just been written is waited for. One that is unproven gives no source. */
static int find_source(struct warming *warming, const char *path, struct source_file **source)
{
	struct engine *engine = warming->engine;
	struct file_status status;
	auto_fd fd = source_open(engine->dataset, path, &status);

	if (fd < 0 || file_is_unproven(&status))
		return MIN(fd, 0);
	int error = await_quiet(fd, &status, warming->job);

	if (error)
		return error == -EAGAIN ? -EBUSY : error;
	*source = source_file_new(engine->io, path, &status, fd, SOURCE_WARMED);
	source_file_adopt_fd(*source, fd);
	return (*source)->stored.version.id ? 0 : -EBUSY;
}

static int warm_file(struct warming *warming, const struct wanted_file *file)
{
	owned(source_file) source = NULL;
	int error = find_source(warming, file->path, &source);

	if (error)
		return warming->skips_lost && (error_is_final(error) || error == -EBUSY) ? 0
											 : error;
	if (!source) {
		warming->unproven_count++;
		return 0;
	}
	if (warming->pins)
		log_pin(warming->engine->store->log, source->stored.version);
	return warm_ranges(warming, source, file->ranges);
}

/* Takes one file after another, until none is left. */
static ssize_t warm_files(struct io_task *task)
{
	struct warming *warming = task->context;

	for (uint32_t i; !warming->error && (i = warming->next_file++) < warming->files->len;) {
		const struct wanted_file *file =
			&g_array_index(warming->files, struct wanted_file, i);
		int error = warm_file(warming, file), none = 0;

		if (!error || !atomic_compare_exchange_strong(&warming->error, &none, error))
			continue;
		if (error == -ECANCELED)
			fail(warming->why, error, "cancelled");
		else if (error == -EBUSY || error == -ENODATA)
			fail(warming->why, error, "cannot warm '%s': it is being written",
			     file->path);
		else
			fail_errno(warming->why, error, "cannot warm '%s'", file->path);
	}
	return 0;
}

static int run_warming(struct warming *warming)
{
	uint32_t width = dataset_io_overlaps_files(warming->engine->io) ? WARMED_AT_ONCE : 1;
	struct device_queue *queue = device_queue_new(NULL, NULL, NULL);
	struct task_batch batch = { 0 };

	device_queue_set_device(queue, NULL, width);
	for (uint32_t i = 0; i < MIN(width, warming->files->len); i++)
		device_queue_add_task(
			queue, (struct io_task){ warm_files, warming, .batch = &batch }, false);
	task_batch_await(&batch);
	device_queue_free(queue);
	return warming->error;
}

/* What is pinned of other files. */
static uint64_t other_pinned_bytes(struct log *log, const GArray *files)
{
	uint64_t bytes = log_size(log).pinned_bytes;

	for (unsigned i = 0; files && i < files->len; i++)
		bytes -= MIN(log_share_of(log, g_array_index(files, struct wanted_file, i).path)
				     .pinned_bytes,
			     bytes);
	return bytes;
}

/* The most that can be warmed beside so many pinned bytes. */
static uint64_t room_for_warming(struct engine *engine, uint64_t pinned_bytes)
{
	struct room room = room_measure(&engine->store->disks, &engine->settings);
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
	int error = engine_load_history(engine, &history, why);

	if (!error)
		*files = wanted_by_history(
			history,
			room_for_warming(engine, other_pinned_bytes(engine->store->log, NULL)),
			&warmed->left_bytes);
	return error;
}

int engine_warm(struct engine *engine, const struct stop *stop, const GPtrArray *paths, bool pins,
		struct warmed *warmed, struct failure *why)
{
	auto_maintenance held = maintenance_begin(engine, stop, why);
	struct job *job = &engine->job;
	g_autoptr(GArray) files = NULL;
	uint64_t bytes = 0;

	if (!held)
		return -ECANCELED;
	if (!engine->options->rewrite)
		return fail(why, -EPERM, "a mount with norewrite copies nothing");
	disks_refresh(&engine->store->disks);
	int error = list_wanted(engine, job, paths, &files, warmed, why);

	if (error)
		return error;
	/* Room would be made for nothing, at the cost of what is stored. */
	if (dataset_traits(engine->dataset) & FS_UNPROVEN) {
		warmed->unproven_count = files->len;
		return 0;
	}
	uint64_t pinned_bytes = other_pinned_bytes(engine->store->log, files);
	uint64_t room_bytes = room_for_warming(engine, pinned_bytes);

	for (unsigned i = 0; i < files->len; i++)
		bytes += wanted_bytes(&g_array_index(files, struct wanted_file, i));
	if (bytes > room_bytes)
		return fail(why, -ENOSPC,
			    "%s is too large: the store has room for %s; raise max_size%s",
			    size_words((double)bytes).text, size_words((double)room_bytes).text,
			    pinned_bytes ? ", or evict what is pinned" : "");
	struct warming warming = { engine, job, files, pins, .skips_lost = !paths, .why = why };
	struct settings bounds = engine->settings;

	bounds.max_size_bytes = room_measure(&engine->store->disks, &bounds).total_bytes;
	room_enforce(layout_current(&engine->layouts)->generation, &bounds, pinned_bytes + bytes);
	engine_share_room(engine);
	job_begin_phase(job, "warming", bytes);
	error = run_warming(&warming);
	warmed->unproven_count = warming.unproven_count;
	warmed->file_count = files->len - warmed->unproven_count;
	warmed->bytes = warming.bytes;
	warmed->copied_bytes = warming.copied_bytes;
	int unsaved = store_flush(engine->store, NULL);

	return error || !unsaved ? error : fail_errno(why, unsaved, "cannot save what was warmed");
}

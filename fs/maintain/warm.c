#include "fs/base/cleanup.h"
#include "fs/base/text.h"
#include "fs/dataset/source.h"
#include "fs/maintain/rewrite/check.h"
#include "fs/maintain/rewrite/room.h"
#include "fs/maintain/rewrite/survey.h"
#include "fs/maintain/wanted.h"

/* Of each file, at a time. */
enum { STEP_BYTES = 2 << 20 };
/* A step that leaves a gap has found no memory, or met a reader's read that was not kept. */
enum { ATTEMPTS = 8 };

struct warming {
	struct engine *engine;
	struct job *job;
	struct warmed *warmed;
	bool pins;
	bool is_of_history;	/* then a file that is gone or is being written is no failure */
	const GPtrArray *files; /* of struct wanted_file, that the threads are at */
	_Atomic uint32_t file_count, unproven_count;
	_Atomic uint64_t copied_bytes, bytes;
	_Atomic int error;   /* that ends it all */
	struct failure *why; /* for whoever sets that */
};

/* Has the log take what the layout has of a range, which spares the dataset. */
static void copy_from_layout(const struct store_view *view, struct byte_range range)
{
	struct store_view copies = *view;
	struct log *log = view->store->log;

	copies.version.id = 0;
	copies.takes_any_copy = true;
	while (view->generation && !range_is_empty(range)) {
		struct byte_range gap = store_gap(&copies, range);
		struct byte_range part = { range.begin_bytes, gap.begin_bytes };

		for (struct held_extent *claim;
		     !range_is_empty(part) &&
		     (claim = log_claim(log, view->version, &part, KEEP_FOR_WARMING));
		     part = (struct byte_range){ part.end_bytes, gap.begin_bytes }) {
			size_t size_bytes = range_bytes(part);
			g_autofree uint8_t *bytes = g_malloc(size_bytes);

			log_deliver(log, claim,
				    store_read(&copies, part, bytes, NULL) == size_bytes
					    ? g_bytes_new_take(g_steal_pointer(&bytes), size_bytes)
					    : NULL);
		}
		range.begin_bytes = gap.end_bytes;
	}
}

static int warm_step(struct warming *warming, struct source_file *source, struct byte_range step)
{
	struct log *log = warming->engine->store->log;
	struct store_view view =
		source_file_view(source, layout_current(&warming->engine->layouts), step);

	/* Only the log's bytes are safe from the next generation, which may leave a copy out. But
	 * what the history has read is what a layout is for. */
	view.takes_any_copy &= warming->is_of_history && !warming->pins;
	log_mark_warmed(log, source->stored.version, step);
	if (!view.takes_any_copy)
		copy_from_layout(&view, step);
	for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
		ssize_t count = dataset_io_fetch(source, &view, step, KEEP_FOR_WARMING, true);

		if (count < 0)
			return (int)count;
		warming->copied_bytes += (uint64_t)count;
		log_drain(log);
		log_mark_warmed(log, source->stored.version, step);
		if (range_is_empty(store_gap(&view, step)))
			return 0;
	}
	return store_handle_is_current(&source->stored, &source->status) ? -ENOSPC : -EBUSY;
}

static int warm_range(struct warming *warming, struct source_file *source, struct byte_range range)
{
	range.end_bytes = MIN(range.end_bytes, source->status.stamp.size_bytes);
	while (!range_is_empty(range)) {
		struct byte_range step =
			range_at(range.begin_bytes, MIN(range_bytes(range), STEP_BYTES));
		int error = warming->error ?: job_check(warming->job, NULL)
					   ?: warm_step(warming, source, step);

		if (error)
			return error;
		warming->job->progress->done += range_bytes(step);
		range.begin_bytes = step.end_bytes;
	}
	return 0;
}

/* Warms what lies between the holes, and has those noted. */
static int warm_whole(struct warming *warming, struct source_file *source)
{
	g_autoptr(GArray) holes = source_find_holes(source->fd, &source->status);
	struct byte_range rest = EVERY_BYTE;
	struct file_status after;
	int error = holes ? source_file_stat(source, &after) : 0;

	if (holes && (error || !store_handle_is_current(&source->stored, &after)))
		return error ?: -EBUSY;
	if (holes)
		log_set_holes(warming->engine->store->log, source->stored.version, holes);
	for (unsigned i = 0; !error && holes && i < holes->len; i++) {
		struct byte_range hole = g_array_index(holes, struct byte_range, i);

		error = warm_range(warming, source,
				   (struct byte_range){ rest.begin_bytes, hole.begin_bytes });
		rest.begin_bytes = hole.end_bytes;
	}
	return error ?: warm_range(warming, source, rest);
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
	/* Or the user's promise would stand for a stamp that is now known to be old. */
	if (engine->options->immutable)
		store_note_status(engine->store, path, &status, true);
	*source = source_file_new(engine->io, path, &status, fd, SOURCE_WARMED);
	source_file_adopt_fd(*source, fd);
	return (*source)->stored.version.id ? 0 : -EBUSY;
}

static int warm_file(struct warming *warming, const struct wanted_file *file)
{
	owned(source_file) source = NULL;
	int error = find_source(warming, file->path, &source);

	if (error)
		return warming->is_of_history && (error_is_final(error) || error == -EBUSY) ? 0
											    : error;
	if (!source) {
		warming->unproven_count++;
		return 0;
	}
	if (warming->pins)
		store_pin(warming->engine->store, file->path, &source->status,
			  &(struct pinning){ file->pin, source_lacks_acl(source->fd),
					     .holder = source->stored.version.file });
	if (!file->ranges)
		error = warm_whole(warming, source);
	for (unsigned i = 0; !error && file->ranges && i < file->ranges->len; i++)
		error = warm_range(warming, source,
				   g_array_index(file->ranges, struct byte_range, i));
	if (!error && file->bytes) {
		warming->file_count++;
		warming->bytes += MIN(file->bytes, source->status.stamp.size_bytes);
	}
	return error;
}

static bool warm_next(void *context, uint32_t index)
{
	struct warming *warming = context;
	const struct wanted_file *file = warming->files->pdata[index];
	int error = job_check(warming->job, NULL), none = 0;

	if (!error && S_ISREG(file->type))
		error = warm_file(warming, file);
	else if (!error && S_ISDIR(file->type))
		error = pins_add_folder(warming->engine, file->path, file->pin);
	else if (!error)
		error = pins_add_link(warming->engine, file->path, file->destination, file->pin);
	/* These three would end every other file too. */
	if (error != -ECANCELED && error != -ENOSPC && error != -ENOTCONN) {
		if (error)
			warmed_note_failure(warming->warmed, file->path, error);
		return !warming->error;
	}
	if (!atomic_compare_exchange_strong(&warming->error, &none, error))
		return false;
	if (error == -ECANCELED)
		fail(warming->why, error, "cancelled");
	else
		fail_errno(warming->why, error, "cannot warm '%s'", file->path);
	return false;
}

static int run_warming(struct warming *warming, const GPtrArray *files)
{
	warming->files = files;
	visit_side_by_side(warming->engine, files->len, warm_next, warming);
	return warming->error;
}

/* The most that can be warmed beside so many pinned bytes. */
static uint64_t room_for_warming(struct engine *engine, const struct settings *settings,
				 uint64_t pinned_bytes)
{
	struct room room = room_measure(&engine->store->disks, settings);
	uint64_t fitting = 0, too_many = room.total_bytes + 1;

	while (too_many - fitting > 1) {
		uint64_t bytes = fitting + (too_many - fitting) / 2;

		*(room_for_pins(pinned_bytes + bytes) <= room.total_bytes ? &fitting : &too_many) =
			bytes;
	}
	return fitting;
}

/* What the log has of other files than these. */
static struct log_share share_of_others(struct log *log, const GPtrArray *files)
{
	struct log_size size = log_size(log);
	struct log_share others = { size.bytes, log_reserved_bytes(log), size.pinned_bytes };

	for (unsigned i = 0; i < files->len; i++) {
		struct log_share own =
			log_share_of(log, ((const struct wanted_file *)files->pdata[i])->path);

		others.bytes -= MIN(own.bytes, others.bytes);
		others.reserved_bytes -= MIN(own.reserved_bytes, others.reserved_bytes);
		others.pinned_bytes -= MIN(own.pinned_bytes, others.pinned_bytes);
	}
	return others;
}

static int refuse_for_room(struct engine *engine, uint64_t bytes, uint64_t pinned_bytes,
			   struct failure *why)
{
	struct settings unbounded = { .max_size_bytes = UINT64_MAX };
	uint64_t room_bytes = room_for_warming(engine, &engine->settings, pinned_bytes);
	uint64_t disk_bytes = room_for_warming(engine, &unbounded, pinned_bytes);
	const char *or_unpin = pinned_bytes ? ", or unpin something" : "";

	if (bytes <= disk_bytes)
		return fail(why, -ENOSPC,
			    "%s is too large: the store has room for %s; raise max_size%s",
			    size_words((double)bytes).text, size_words((double)room_bytes).text,
			    or_unpin);
	return fail(why, -ENOSPC,
		    "%s is too large: the store's disk has room for %s; free space there, or put "
		    "the store on a larger disk%s",
		    size_words((double)bytes).text, size_words((double)disk_bytes).text, or_unpin);
}

/* Has the layout give way to so many bytes of these files, and to what was warmed before. */
static int make_room(struct engine *engine, const GPtrArray *files, uint64_t bytes,
		     struct failure *why)
{
	struct log *log = engine->store->log;
	struct log_share others = share_of_others(log, files);
	struct log_size size = log_size(log);
	struct settings bounds = engine->settings;

	/* Looking at every pin takes long on a share, so it waits until something has to go. */
	if (room_for_pins(bytes) > size.free_bytes + size.bytes - others.bytes) {
		pins_give_way(engine);
		others = share_of_others(log, files);
	}
	if (bytes > room_for_warming(engine, &bounds, others.pinned_bytes))
		return refuse_for_room(engine, bytes, others.pinned_bytes, why);
	bounds.max_size_bytes = room_measure(&engine->store->disks, &bounds).total_bytes;
	room_enforce(layout_current(&engine->layouts)->generation, &bounds,
		     others.reserved_bytes + bytes);
	engine_share_room(engine);
	return 0;
}

static int list_wanted(struct engine *engine, const GPtrArray *paths, struct warmed *warmed,
		       struct wanted **wanted, struct failure *why)
{
	owned(history) history = NULL;

	job_begin_phase(&engine->job, "listing the files", 0);
	if (paths)
		return wanted_by_paths(engine, paths, warmed, wanted, why);
	int error = engine_load_history(engine, &history, why);

	if (error)
		return error;
	if (pins_are_in_the_way(engine))
		pins_give_way(engine);
	*wanted = wanted_by_history(history,
				    room_for_warming(engine, &engine->settings,
						     log_size(engine->store->log).pinned_bytes),
				    &warmed->left_bytes);
	return 0;
}

int engine_warm(struct engine *engine, const struct stop *stop, const GPtrArray *paths, bool pins,
		struct warmed *warmed, struct failure *why)
{
	auto_maintenance held = maintenance_begin(engine, stop, why);
	struct warming warming = { engine,    &engine->job, warmed, pins, .is_of_history = !paths,
				   .why = why };
	owned(wanted) wanted = NULL;
	uint64_t bytes = 0;

	if (!held)
		return -ECANCELED;
	if (!engine->options->rewrite)
		return fail(why, -EPERM, "a mount with norewrite copies nothing");
	disks_refresh(&engine->store->disks);
	int error = list_wanted(engine, paths, warmed, &wanted, why);

	if (error)
		return error;
	/* Room would be made for nothing, at the cost of what is stored. */
	if (dataset_traits(engine->dataset) & FS_UNPROVEN) {
		warmed->unproven_count = wanted->files->len;
		return 0;
	}
	for (unsigned i = 0; i < wanted->files->len; i++)
		bytes += ((const struct wanted_file *)wanted->files->pdata[i])->bytes;
	if ((error = make_room(engine, wanted->files, bytes, why)))
		return error;
	job_begin_phase(warming.job, "warming", bytes);
	/* A hard link's further names can be pinned only once its first has the bytes. */
	error = run_warming(&warming, wanted->files)
			?: pins ? run_warming(&warming, wanted->names)
				: 0;
	warmed->unproven_count = warming.unproven_count;
	warmed->file_count = warming.file_count;
	warmed->bytes = warming.bytes;
	warmed->copied_bytes = warming.copied_bytes;
	int unsaved = store_flush(engine->store, NULL);

	return error || !unsaved ? error : fail_errno(why, unsaved, "cannot save what was warmed");
}

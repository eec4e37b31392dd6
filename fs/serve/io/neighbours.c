#include "fs/serve/io/neighbours.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/path.h"

enum { REMEMBERED_PATHS = 8192 };
enum purpose { TO_FILL, TO_LOOK_UP, TO_GET_READY, TO_LIST };

struct neighbours {
	struct dataset_io *io;
	struct layout_slots *layouts;
	struct device_queue *lookups;
	struct listings *listings;
	_Atomic uint64_t visited[REMEMBERED_PATHS]; /* a path's hash << 32 | monotonic seconds */
};

static char *folder_of_path(const char *path)
{
	return g_strndup(path, path_folder_length(path));
}

/* A share sends a folder's attributes with its names, and may take one lookup in it at a time. So
 * it is listed first, and not asked for a name that is not there. */
static bool may_exist(struct neighbours *neighbours, const char *path)
{
	g_autofree char *folder = folder_of_path(path);

	return !(dataset_traits(neighbours->io->dataset) & FS_REMOTE) ||
	       listings_may_have(neighbours->listings, folder, path_name(path));
}

/* The status is only a hint. On NFS the open will ask for the attributes, however fresh they are.
 */
static bool look_ahead(struct neighbours *neighbours, const char *path, struct file_status *status)
{
	const struct dataset *dataset = neighbours->io->dataset;

	if (!may_exist(neighbours, path))
		return false;
	if (!(dataset_traits(dataset) & FS_CLOSE_TO_OPEN))
		return !dataset_stat(dataset, path, status);
	auto_fd fd = dataset_open_file(dataset, path, O_PATH);

	return fd >= 0 && !dataset_peek(dataset, fd, status);
}

void neighbours_look_up(struct neighbours *neighbours, const char *path)
{
	look_ahead(neighbours, path, &(struct file_status){ 0 });
}

static ssize_t look_up(struct io_task *task)
{
	neighbours_look_up(task->context, task->path);
	return 0;
}

/* Fetches a small file. One that the store has costs the dataset no more than the lookup. */
static ssize_t get_ready(struct io_task *task)
{
	struct neighbours *neighbours = task->context;
	struct dataset_io *io = neighbours->io;
	struct file_status status;

	if (!look_ahead(neighbours, task->path, &status) || !S_ISREG(status.stat.st_mode) ||
	    !status.stamp.size_bytes || status.stamp.size_bytes > MAX_NEIGHBOUR_BYTES)
		return 0;
	auto_layout layout = layout_acquire(neighbours->layouts);
	owned(source_file) stored = store_has_file(io->store, task->path, &status)
					    ? source_file_new(io, task->path, &status, -1, 0)
					    : NULL;

	if (stored && source_file_is_stored_whole(stored, layout))
		return 0;
	owned(source_file) source = source_file_find(io, task->path);

	if (source)
		dataset_io_fill(source, layout, range_at(0, MAX_NEIGHBOUR_BYTES));
	return 0;
}

static ssize_t fill_in(struct io_task *task)
{
	struct neighbours *neighbours = task->context;

	if (may_exist(neighbours, task->path) && dataset_io_may_fill(neighbours->io))
		get_ready(task);
	return 0;
}

static bool is_first_visit(struct neighbours *neighbours, const char *path, enum purpose purpose)
{
	uint64_t hash = checksum_of(path, strlen(path)) + purpose;
	_Atomic uint64_t *slot = &neighbours->visited[hash % REMEMBERED_PATHS];
	uint64_t known = *slot, now_s = (uint32_t)(monotonic_ns() / NS_PER_S);

	if (known >> 32 == hash >> 32 && now_s - (uint32_t)known < ATTRIBUTES_LAST_NS / NS_PER_S)
		return false;
	*slot = hash >> 32 << 32 | now_s;
	return true;
}

/* Visits `rest` below each neighbour of `path`, or with NULL the neighbours themselves. */
static void visit_around(struct neighbours *neighbours, const char *path, const char *rest)
{
	g_autofree char *folder = folder_of_path(path);
	g_auto(GStrv) names =
		listings_around(neighbours->listings, folder, path_name(path), NEIGHBOUR_REACH);

	for (unsigned i = g_strv_length(names); i--;) {
		g_autofree char *other = g_build_filename(folder, names[i], rest, NULL);

		if (is_first_visit(neighbours, other, TO_FILL))
			device_queue_add_task(
				neighbours->lookups,
				(struct io_task){ fill_in, neighbours, .path = other }, true);
	}
}

static ssize_t visit_namesakes(struct io_task *task)
{
	g_autofree char *folder = folder_of_path(task->path);

	if (*folder)
		visit_around(task->context, folder, task->path + strlen(folder) + 1);
	return 0;
}

void neighbours_fill(struct neighbours *neighbours, const char *path)
{
	is_first_visit(neighbours, path, TO_FILL);
	device_queue_add_task(neighbours->lookups,
			      (struct io_task){ visit_namesakes, neighbours, .path = (char *)path },
			      true);
	visit_around(neighbours, path, NULL);
}

/* The budget is asked here and not by the task, so that a later open can try again. */
static void visit_successor(struct neighbours *neighbours, char *path)
{
	bool fills =
		dataset_io_overlaps_files(neighbours->io) && dataset_io_may_fill(neighbours->io);

	if (is_first_visit(neighbours, path, fills ? TO_GET_READY : TO_LOOK_UP))
		device_queue_add_task(
			neighbours->lookups,
			(struct io_task){ fills ? get_ready : look_up, neighbours, .path = path },
			false);
}

/* The forecast hears only of files whose copies serve. Where one's do not, those of the files that
 * are read with it are not likely to either. */
static void visit_rest_of_requirement(struct neighbours *neighbours,
				      const struct source_file *source)
{
	auto_layout layout = layout_acquire(neighbours->layouts);
	const struct stored_file *stored = source->stored.version.file;
	uint32_t number = stored ? stored->number : NONE, next[SUCCESSOR_COUNT];

	if (number >= layout->predictor->units->file_count ||
	    source_file_view(source, layout, range_at(0, source->status.stamp.size_bytes))
		    .generation)
		return;
	uint32_t count = workload_next_files(layout->predictor, number, next, SUCCESSOR_COUNT);

	for (uint32_t i = 0; i < count; i++) {
		g_autofree char *path =
			validity_path(&neighbours->io->store->validity, layout->manifest, next[i]);

		if (path)
			visit_successor(neighbours, path);
	}
}

/* An open that follows a lookup is two round trips, where the bare client makes one. So once a
 * program comes back to a folder, its client is given the names. */
static void list_busy_folder(struct neighbours *neighbours, const char *path)
{
	g_autofree char *folder = folder_of_path(path);

	if (!is_first_visit(neighbours, folder, TO_LIST))
		may_exist(neighbours, path);
}

void neighbours_visit_successors(struct neighbours *neighbours, const struct source_file *source)
{
	g_auto(GStrv) successors =
		log_successors(neighbours->io->store->log,
			       source ? source->stored.version.file : NULL, SUCCESSOR_COUNT);

	if (source)
		visit_rest_of_requirement(neighbours, source);
	else
		listings_get_ahead(neighbours->listings);
	for (char **path = successors; *path; path++)
		visit_successor(neighbours, *path);
	if (source && source->path && !neighbours->io->metadata_ttl_ns)
		list_busy_folder(neighbours, source->path);
}

struct neighbours *neighbours_new(struct dataset_io *io, struct layout_slots *layouts,
				  struct device_queue *lookups, struct listings *listings)
{
	struct neighbours *neighbours = g_new0(struct neighbours, 1);

	neighbours->io = io;
	neighbours->layouts = layouts;
	neighbours->lookups = lookups;
	neighbours->listings = listings;
	return neighbours;
}

void neighbours_free(struct neighbours *neighbours)
{
	g_free(neighbours);
}

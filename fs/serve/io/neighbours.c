#include "fs/serve/io/neighbours.h"

#include "fs/base/clock.h"
#include "fs/base/path.h"
#include "fs/serve/io/listings.h"

enum {
	SUCCESSORS = 64,
	SMALL_FILE_BYTES = 256 * 1024,
	/* To each side, of files and of folders. */
	REACH = 3,
	REMEMBERED_PATHS = 8192,
};

struct neighbours {
	struct dataset_io *io;
	struct fill *fill;
	struct listings *listings;
	_Atomic uint64_t visited[REMEMBERED_PATHS]; /* a path's hash << 32 | monotonic seconds */
};

struct visit_task {
	struct neighbours *neighbours;
	char path[];
};

static void queue_task(struct neighbours *neighbours, pool_task *run, const char *path, bool soon)
{
	struct visit_task *task = g_malloc(sizeof(*task) + strlen(path) + 1);

	task->neighbours = neighbours;
	memcpy(task->path, path, strlen(path) + 1);
	pool_add(neighbours->io->lookups, run, task, soon);
}

static char *folder_of_path(const char *path)
{
	return g_strndup(path, path_folder_length(path));
}

/* A share sends a folder's attributes with its names, and may take one lookup in it at a time. */
static void list_folder_of(struct neighbours *neighbours, const char *path)
{
	g_autofree char *folder = folder_of_path(path);

	if (dataset_traits(neighbours->io->dataset) & FS_REMOTE)
		g_strfreev(listings_around(neighbours->listings, folder, "", 0));
}

static void look_up(void *data, bool is_dropped)
{
	g_autofree struct visit_task *task = data;

	if (is_dropped)
		return;
	list_folder_of(task->neighbours, task->path);
	dataset_io_look_ahead(task->neighbours->io, task->path);
}

static void fill_in(void *data, bool is_dropped)
{
	g_autofree struct visit_task *task = data;
	struct neighbours *neighbours = task->neighbours;

	if (is_dropped)
		return;
	list_folder_of(neighbours, task->path);
	owned(source_file) source = source_file_find(neighbours->io, task->path);

	if (source && source->status.stamp.size_bytes <= SMALL_FILE_BYTES &&
	    fill_has_credit(neighbours->fill))
		fill_range(neighbours->fill, source, (struct byte_range){ 0, SMALL_FILE_BYTES });
}

static bool is_first_visit(struct neighbours *neighbours, const char *path, uint64_t purpose)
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
	g_auto(GStrv) names = listings_around(neighbours->listings, folder,
					      path + strlen(folder) + (*folder != '\0'), REACH);

	for (unsigned i = g_strv_length(names); i--;) {
		g_autofree char *other = g_build_filename(folder, names[i], rest, NULL);

		if (is_first_visit(neighbours, other, 0))
			queue_task(neighbours, fill_in, other, true);
	}
}

static void visit_namesakes(void *data, bool is_dropped)
{
	g_autofree struct visit_task *task = data;
	g_autofree char *folder = folder_of_path(task->path);

	if (!is_dropped && *folder)
		visit_around(task->neighbours, folder, task->path + strlen(folder) + 1);
}

static void visit_siblings(void *data, bool is_dropped)
{
	g_autofree struct visit_task *task = data;

	if (!is_dropped)
		visit_around(task->neighbours, task->path, NULL);
}

void neighbours_note_open(struct neighbours *neighbours, struct source_file *source)
{
	struct dataset_io *io = neighbours->io;

	if (io->keeping == KEEPING_OFF || !dataset_io_looks_ahead(io) ||
	    (source && !source->stored.version.id))
		return;
	g_auto(GStrv) successors = log_successors(
		io->store->log, source ? source->stored.version.file : NULL, SUCCESSORS);

	for (char **path = successors; *path; path++)
		if (is_first_visit(neighbours, *path, 1))
			queue_task(neighbours, look_up, *path, false);
	if (!source || source->status.stamp.size_bytes > SMALL_FILE_BYTES ||
	    !dataset_io_overlaps_files(io) || io->keeping != KEEPING_ON ||
	    (source->status.filesystem.traits & FS_REMOTE && !io->has_metadata_ttl))
		return;
	is_first_visit(neighbours, source->path, 0);
	queue_task(neighbours, visit_siblings, source->path, true);
	queue_task(neighbours, visit_namesakes, source->path, true);
}

struct neighbours *neighbours_new(struct dataset_io *io, struct fill *fill)
{
	struct neighbours *neighbours = g_new0(struct neighbours, 1);

	neighbours->io = io;
	neighbours->fill = fill;
	neighbours->listings = listings_new(io->dataset);
	return neighbours;
}

void neighbours_free(struct neighbours *neighbours)
{
	listings_free(neighbours->listings);
	g_free(neighbours);
}

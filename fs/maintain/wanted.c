#include "fs/maintain/wanted.h"

#include <errno.h>

#include "fs/base/cleanup.h"
#include "fs/base/path.h"
#include "fs/dataset/links.h"
#include "fs/dataset/source.h"

enum { VISITED_AT_ONCE = 16 };

static void wanted_file_free(void *pointer)
{
	struct wanted_file *file = pointer;

	g_free(file->path);
	g_free(file->destination);
	g_clear_pointer(&file->ranges, g_array_unref);
	g_free(file);
}

static struct wanted *wanted_new(void)
{
	return g_memdup2(&(struct wanted){ g_ptr_array_new_with_free_func(wanted_file_free),
					   g_ptr_array_new_with_free_func(wanted_file_free) },
			 sizeof(struct wanted));
}

void wanted_free(struct wanted *wanted)
{
	g_ptr_array_unref(wanted->files);
	g_ptr_array_unref(wanted->names);
	g_free(wanted);
}

static struct wanted_file *add_file(GPtrArray *files, const char *path, mode_t type, enum pin pin)
{
	struct wanted_file *file = g_new(struct wanted_file, 1);

	*file = (struct wanted_file){ g_strdup(path), type, .pin = pin };
	g_ptr_array_add(files, file);
	return file;
}

void warmed_note_failure(struct warmed *warmed, const char *path, int error)
{
	static struct mutex lock;
	struct failure why;

	if (error == -EBUSY || error == -ENODATA)
		fail(&why, error, "cannot warm '%s': it is being written", path);
	else if (error == -EXDEV)
		error = fail(&why, -EINVAL, "cannot warm '%s': it leads outside the mount", path);
	else if (error == -ENXIO)
		error = fail(&why, -EINVAL, "'%s' is neither a regular file nor a folder", path);
	else
		fail_errno(&why, error, "cannot warm '%s'", path);
	guard(&lock);
	warmed->first_error = warmed->first_error ?: error;
	g_ptr_array_add(warmed->failures, g_strdup(why.message));
}

struct visiting {
	bool (*visit)(void *context, uint32_t index);
	void *context;
	uint32_t count;
	_Atomic uint32_t next;
};

static ssize_t visit_in_turn(struct io_task *task)
{
	struct visiting *visiting = task->context;

	for (uint32_t i; (i = visiting->next++) < visiting->count;)
		if (!visiting->visit(visiting->context, i))
			break;
	return 0;
}

void visit_side_by_side(struct engine *engine, uint32_t count,
			bool (*visit)(void *context, uint32_t index), void *context)
{
	uint32_t width = dataset_io_overlaps_files(engine->io) ? VISITED_AT_ONCE : 1;
	struct device_queue *queue = device_queue_new(NULL, NULL, NULL);
	struct visiting visiting = { visit, context, .count = count };
	struct task_batch batch = { 0 };

	device_queue_set_device(queue, NULL, width);
	for (uint32_t i = 0; i < MIN(width, count); i++)
		device_queue_add_task(queue,
				      (struct io_task){ visit_in_turn, &visiting, .batch = &batch },
				      false);
	task_batch_await(&batch);
	device_queue_free(queue);
}

/* By paths. */

/* A symbolic link that has been met. Following one takes round trips, so many go at once. */
struct link {
	char *path, *destination;
	enum pin pin;
	int error;
	struct file_status status; /* of the destination */
};

struct walk {
	const struct dataset *dataset;
	const struct stop *stop;
	bool is_of_one_path; /* and has not gone past that yet */
	struct resolver resolver;
	struct wanted *wanted;
	struct warmed *warmed;
	GHashTable *by_path;	/* of all that is wanted */
	GHashTable *hard_links; /* the stamps of those that have been met */
	GHashTable *strays;	/* the paths of links that lead nowhere in the dataset */
	GQueue folders;		/* that are still to be listed */
	GArray *links;		/* struct link, that are still to be followed */
	struct mutex lock;	/* over what is wanted, while they are */
};

/* Adds a name with the folders above it, as things that are only passed so far. */
static struct wanted_file *pass(struct walk *walk, GPtrArray *files, const char *path, mode_t type)
{
	struct wanted_file *file = g_hash_table_lookup(walk->by_path, path);

	if (file)
		return file;
	file = add_file(files, path, type, PIN_PASSED);
	g_hash_table_insert(walk->by_path, file->path, file);
	g_autofree char *folder = g_strdup(path);

	for (folder[path_folder_length(folder)] = '\0';
	     !g_hash_table_contains(walk->by_path, folder);
	     folder[path_folder_length(folder)] = '\0') {
		struct wanted_file *above =
			add_file(walk->wanted->names, folder, S_IFDIR, PIN_PASSED);

		g_hash_table_insert(walk->by_path, above->path, above);
	}
	return file;
}

static void pass_link(void *context, const char *path, const char *destination)
{
	struct walk *walk = context;

	guard(&walk->lock);
	struct wanted_file *link = pass(walk, walk->wanted->names, path, S_IFLNK);

	link->destination = link->destination ?: g_strdup(destination);
}

static bool is_further_link(struct walk *walk, const struct file_status *status)
{
	return status->stat.st_nlink > 1 &&
	       !g_hash_table_add(walk->hard_links,
				 g_bytes_new(&status->stamp, sizeof(status->stamp)));
}

static uint64_t bytes_but_holes(struct walk *walk, const char *path, struct file_status status)
{
	auto_fd fd =
		source_may_have_holes(&status) ? source_open(walk->dataset, path, &status) : -1;
	g_autoptr(GArray) holes = fd < 0 ? NULL : source_find_holes(fd, &status);
	uint64_t bytes = status.stamp.size_bytes;

	for (unsigned i = 0; holes && i < holes->len; i++)
		bytes -= range_bytes(g_array_index(holes, struct byte_range, i));
	return bytes;
}

static bool has_met(const struct walk *walk, const char *path, enum pin pin)
{
	const struct wanted_file *file = g_hash_table_lookup(walk->by_path, path);

	return file && pin_stronger(file->pin, pin) == file->pin;
}

/* Takes a regular file or a folder. Fails with -ENXIO for anything else. */
static int meet(struct walk *walk, const char *path, const struct file_status *status, enum pin pin)
{
	struct wanted_file *file = g_hash_table_lookup(walk->by_path, path);
	mode_t type = status->stat.st_mode & S_IFMT;

	if (!S_ISREG(type) && !S_ISDIR(type))
		return -ENXIO;
	if (has_met(walk, path, pin))
		return 0;
	if (!file && S_ISREG(type) && status->stamp.size_bytes && !is_further_link(walk, status))
		pass(walk, walk->wanted->files, path, type)->bytes =
			bytes_but_holes(walk, path, *status);
	file = pass(walk, walk->wanted->names, path, type);
	file->pin = pin;
	if (S_ISDIR(type))
		g_queue_push_tail(&walk->folders, file);
	return 0;
}

/* Devices, pipes and sockets have nothing to warm. */
static void note_error(struct walk *walk, const char *path, int error)
{
	if (error && (walk->is_of_one_path || error != -ENXIO))
		warmed_note_failure(walk->warmed, path, error);
}

static bool follow_link(void *context, uint32_t index)
{
	struct walk *walk = context;
	struct link *link = &g_array_index(walk->links, struct link, index);
	size_t length = path_folder_length(link->path);
	g_autofree char *folder = g_strndup(link->path, length);

	link->error = links_resolve(&walk->resolver, folder, link->path + length + (length > 0),
				    &link->destination)
			      ?: dataset_stat(walk->dataset, link->destination, &link->status);
	return !stop_requested(walk->stop);
}

/* A link to a folder above itself is a loop, and is followed only if it was all that was named. */
static int meet_destination(struct walk *walk, const struct link *link)
{
	struct wanted_file *file = g_hash_table_lookup(walk->by_path, link->path);
	int error = link->error;

	if (!walk->is_of_one_path &&
	    (error == -EXDEV || error == -ENOENT || error == -ENOTDIR || error == -ELOOP)) {
		g_hash_table_add(walk->strays, g_strdup(link->path));
		return 0;
	}
	/* Without an entry, it has stopped being a link. */
	if (error || !file)
		return error ?: meet(walk, link->destination, &link->status, link->pin);
	if (!walk->is_of_one_path && path_is_under(link->path, link->destination))
		return 0;
	file->pin = pin_stronger(file->pin, link->pin);
	return meet(walk, link->destination, &link->status, PIN_LINKED);
}

static void follow_links(struct walk *walk, struct engine *engine)
{
	visit_side_by_side(engine, walk->links->len, follow_link, walk);
	for (unsigned i = 0; i < walk->links->len; i++) {
		struct link *link = &g_array_index(walk->links, struct link, i);

		if (link->error != -ECANCELED)
			note_error(walk, link->path, meet_destination(walk, link));
		g_free(link->path);
		g_free(link->destination);
	}
	g_array_set_size(walk->links, 0);
}

/* `error` and `status` are lstat(2)'s. */
static void meet_name(struct walk *walk, const char *path, int error,
		      const struct file_status *status, enum pin pin)
{
	if (!error && S_ISLNK(status->stat.st_mode))
		g_array_append_vals(
			walk->links,
			&(struct link){ g_strdup(path), .pin = pin, .error = -ECANCELED }, 1);
	else
		note_error(walk, path, error ?: meet(walk, path, status, pin));
}

static void list_folder(struct walk *walk, const struct wanted_file *folder)
{
	g_autoptr(DIR) listing = source_list_folder(walk->dataset, folder->path);

	for (struct dirent *entry; listing && (errno = 0, entry = readdir(listing));) {
		g_autofree char *path = g_build_filename(folder->path, entry->d_name, NULL);
		struct file_status status;

		if (!path_is_inside(entry->d_name, strlen(entry->d_name)) ||
		    has_met(walk, path, folder->pin))
			continue;
		int error = dataset_stat_at(walk->dataset, dirfd(listing), entry->d_name, &status);

		if (error != -ENOENT)
			meet_name(walk, path, error, &status, folder->pin);
	}
	if (errno)
		warmed_note_failure(walk->warmed, *folder->path ? folder->path : ".", -errno);
}

/* The paths are all in one folder, which may have links in its own. */
static void meet_named(struct walk *walk, const GPtrArray *paths)
{
	size_t length = path_folder_length(paths->pdata[0]);
	g_autofree char *named = g_strndup(paths->pdata[0], length), *folder = NULL;
	int folder_error = links_resolve(&walk->resolver, "", named, &folder);

	if (!folder_error)
		source_expect_lookups(walk->dataset, folder, paths->len);
	for (unsigned i = 0; i < paths->len && !stop_requested(walk->stop); i++) {
		const char *name = (char *)paths->pdata[i] + length + (length > 0);
		g_autofree char *path = g_build_filename(folder ?: named, name, NULL);
		struct file_status status;

		meet_name(walk, path, folder_error ?: dataset_stat(walk->dataset, path, &status),
			  &status, PIN_ASKED);
	}
}

int wanted_by_paths(struct engine *engine, const GPtrArray *paths, struct warmed *warmed,
		    struct wanted **result, struct failure *why)
{
	owned(wanted) wanted = wanted_new();
	g_autoptr(GPtrArray) groups = path_group_by_folder(paths);
	g_autoptr(GHashTable) by_path = g_hash_table_new(g_str_hash, g_str_equal);
	g_autoptr(GHashTable) strays = path_set_new();
	g_autoptr(GHashTable) hard_links = g_hash_table_new_full(
		g_bytes_hash, g_bytes_equal, (GDestroyNotify)g_bytes_unref, NULL);
	g_autoptr(GArray) links = g_array_new(FALSE, FALSE, sizeof(struct link));
	struct walk walk = {
		.dataset = engine->dataset,
		.stop = engine->job.stop,
		.is_of_one_path = paths->len == 1,
		.resolver = { engine->dataset, engine->mountpoint, pass_link, &walk },
		.wanted = wanted,
		.warmed = warmed,
		.by_path = by_path,
		.hard_links = hard_links,
		.strays = strays,
		.links = links,
	};

	for (unsigned i = 0; i < groups->len && !stop_requested(walk.stop); i++)
		meet_named(&walk, groups->pdata[i]);
	follow_links(&walk, engine);
	if (walk.is_of_one_path && warmed->first_error)
		return fail(why, warmed->first_error, "%s", (char *)warmed->failures->pdata[0]);
	walk.is_of_one_path = false;
	while (walk.folders.length && !stop_requested(walk.stop)) {
		while (walk.folders.length && !stop_requested(walk.stop))
			list_folder(&walk, g_queue_pop_head(&walk.folders));
		follow_links(&walk, engine);
	}
	g_queue_clear(&walk.folders);
	warmed->stray_count = g_hash_table_size(strays);
	*result = g_steal_pointer(&wanted);
	return job_check(&engine->job, why);
}

/* By the history. */

static int by_beginning(const void *left, const void *right)
{
	return COMPARE(((const struct byte_range *)left)->begin_bytes,
		       ((const struct byte_range *)right)->begin_bytes);
}

/* Returns their bytes. */
static uint64_t merge_ranges(GArray *ranges)
{
	uint64_t bytes = 0;
	struct byte_range *range = (struct byte_range *)ranges->data;
	unsigned count = 0;

	g_array_sort(ranges, by_beginning);
	for (unsigned i = 0; i < ranges->len; i++)
		if (count && range[i].begin_bytes <= range[count - 1].end_bytes)
			range[count - 1].end_bytes =
				MAX(range[count - 1].end_bytes, range[i].end_bytes);
		else
			range[count++] = range[i];
	g_array_set_size(ranges, count);
	while (count--)
		bytes += range_bytes(range[count]);
	return bytes;
}

/* What the latest so many visits have read, and its bytes. */
static struct wanted *read_by_latest(const struct history *history, uint32_t visit_count,
				     uint64_t *bytes)
{
	const struct trace *trace = &history->trace;
	g_autofree GArray **ranges = g_new0(GArray *, history->paths->len);
	g_autofree bool *is_added = g_new0(bool, trace_requirement_count(trace));
	struct wanted *wanted = wanted_new();

	for (uint32_t v = trace->visits->len, count; visit_count--;) {
		uint32_t requirement = trace_visit(trace, --v)->requirement;
		const struct extent *extent = trace_extents(trace, requirement, &count);

		for (; !is_added[requirement] && count--; extent++) {
			if (!ranges[extent->file])
				add_file(wanted->files, history->paths->pdata[extent->file],
					 S_IFREG, PIN_ASKED)
					->ranges = ranges[extent->file] =
					g_array_new(FALSE, FALSE, sizeof(struct byte_range));
			g_array_append_vals(
				ranges[extent->file],
				&(struct byte_range){ extent_begin(extent), extent_end(extent) },
				1);
		}
		is_added[requirement] = true;
	}
	*bytes = 0;
	for (unsigned i = 0; i < wanted->files->len; i++) {
		struct wanted_file *file = wanted->files->pdata[i];

		file->bytes = merge_ranges(file->ranges);
		*bytes += file->bytes;
	}
	return wanted;
}

struct wanted *wanted_by_history(const struct history *history, uint64_t room_bytes,
				 uint64_t *left_bytes)
{
	uint32_t fitting = 0, too_many = history->trace.visits->len;
	uint64_t all_bytes, bytes;
	struct wanted *wanted = read_by_latest(history, too_many, &all_bytes);

	*left_bytes = 0;
	if (all_bytes <= room_bytes)
		return wanted;
	while (too_many - fitting > 1) {
		uint32_t count = fitting + (too_many - fitting) / 2;

		wanted_free(read_by_latest(history, count, &bytes));
		*(bytes <= room_bytes ? &fitting : &too_many) = count;
	}
	wanted_free(wanted);
	wanted = read_by_latest(history, fitting, &bytes);
	*left_bytes = all_bytes - bytes;
	return wanted;
}

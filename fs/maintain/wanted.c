#include "fs/maintain/state.h"

#include <errno.h>

#include "fs/base/path.h"
#include "fs/dataset/source.h"
#include "optimizer/byte_range.h"

static void wanted_file_clear(void *pointer)
{
	struct wanted_file *file = pointer;

	g_free(file->path);
	g_array_unref(file->ranges);
}

static GArray *wanted_files_new(void)
{
	GArray *files = g_array_new(FALSE, FALSE, sizeof(struct wanted_file));

	g_array_set_clear_func(files, wanted_file_clear);
	return files;
}

/* Returns its ranges, which are none yet. */
static GArray *add_file(GArray *files, const char *path)
{
	struct wanted_file file = { g_strdup(path),
				    g_array_new(FALSE, FALSE, sizeof(struct byte_range)) };

	g_array_append_val(files, file);
	return file.ranges;
}

uint64_t wanted_bytes(const struct wanted_file *file)
{
	uint64_t bytes = 0;

	for (unsigned i = 0; i < file->ranges->len; i++)
		bytes += range_bytes(g_array_index(file->ranges, struct byte_range, i));
	return bytes;
}

struct walk {
	const struct dataset *dataset;
	GArray *files;
	GHashTable *seen; /* owns the paths */
	GQueue folders;
};

static void meet(struct walk *walk, const char *path, const struct file_status *status)
{
	if (g_hash_table_contains(walk->seen, path))
		return;
	char *own = g_strdup(path);

	g_hash_table_add(walk->seen, own);
	if (S_ISDIR(status->stat.st_mode))
		g_queue_push_tail(&walk->folders, own);
	else if (S_ISREG(status->stat.st_mode) && status->stamp.size_bytes)
		g_array_append_vals(add_file(walk->files, path),
				    &(struct byte_range){ 0, status->stamp.size_bytes }, 1);
}

static int list_folder(struct walk *walk, const char *folder, struct failure *why)
{
	g_autoptr(DIR) listing = source_list_folder(walk->dataset, folder);

	if (!listing)
		return fail_errno(why, -errno, "cannot list '%s'", folder);
	for (struct dirent *entry; (entry = readdir(listing));) {
		g_autofree char *path = g_build_filename(folder, entry->d_name, NULL);
		struct file_status status;

		if (path_is_inside(entry->d_name, strlen(entry->d_name)) &&
		    !dataset_stat_at(walk->dataset, dirfd(listing), entry->d_name, &status))
			meet(walk, path, &status);
	}
	return 0;
}

static int meet_named(struct walk *walk, const char *path, struct failure *why)
{
	struct file_status status;
	int error = dataset_stat(walk->dataset, path, &status);

	if (error)
		return fail_errno(why, error, "cannot warm '%s'", path);
	if (!S_ISDIR(status.stat.st_mode) && !S_ISREG(status.stat.st_mode))
		return fail(why, -EINVAL, "'%s' is neither a regular file nor a folder", path);
	meet(walk, path, &status);
	return 0;
}

int wanted_by_paths(const struct dataset *dataset, const GPtrArray *paths, struct job *job,
		    GArray **result, struct failure *why)
{
	g_autoptr(GArray) files = wanted_files_new();
	g_autoptr(GHashTable) seen = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
	struct walk walk = { dataset, files, seen, G_QUEUE_INIT };
	int error = 0;

	for (unsigned i = 0; !error && i < paths->len; i++)
		error = meet_named(&walk, paths->pdata[i], why) ?: job_check(job, why);
	while (!error && walk.folders.length)
		error = list_folder(&walk, g_queue_pop_head(&walk.folders), why)
				?: job_check(job, why);
	g_queue_clear(&walk.folders);
	if (!error)
		*result = g_steal_pointer(&files);
	return error;
}

static int by_beginning(const void *left, const void *right)
{
	return COMPARE(((const struct byte_range *)left)->begin_bytes,
		       ((const struct byte_range *)right)->begin_bytes);
}

static void merge_ranges(GArray *ranges)
{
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
}

/* What the latest so many visits have read, and its bytes. */
static GArray *read_by_latest(const struct history *history, uint32_t visit_count, uint64_t *bytes)
{
	const struct trace *trace = &history->trace;
	g_autofree GArray **ranges = g_new0(GArray *, history->paths->len);
	g_autofree bool *is_added = g_new0(bool, trace_requirement_count(trace));
	GArray *files = wanted_files_new();

	for (uint32_t v = trace->visits->len, count; visit_count--;) {
		uint32_t requirement = trace_visit(trace, --v)->requirement;
		const struct extent *extent = trace_extents(trace, requirement, &count);

		for (; !is_added[requirement] && count--; extent++) {
			if (!ranges[extent->file])
				ranges[extent->file] =
					add_file(files, history->paths->pdata[extent->file]);
			g_array_append_vals(
				ranges[extent->file],
				&(struct byte_range){ extent_begin(extent), extent_end(extent) },
				1);
		}
		is_added[requirement] = true;
	}
	*bytes = 0;
	for (unsigned i = 0; i < files->len; i++) {
		merge_ranges(g_array_index(files, struct wanted_file, i).ranges);
		*bytes += wanted_bytes(&g_array_index(files, struct wanted_file, i));
	}
	return files;
}

GArray *wanted_by_history(const struct history *history, uint64_t room_bytes, uint64_t *left_bytes)
{
	uint32_t fitting = 0, too_many = history->trace.visits->len;
	uint64_t all_bytes, bytes;
	GArray *files = read_by_latest(history, too_many, &all_bytes);

	*left_bytes = 0;
	if (all_bytes <= room_bytes)
		return files;
	while (too_many - fitting > 1) {
		uint32_t count = fitting + (too_many - fitting) / 2;

		g_array_unref(read_by_latest(history, count, &bytes));
		*(bytes <= room_bytes ? &fitting : &too_many) = count;
	}
	g_array_unref(files);
	files = read_by_latest(history, fitting, &bytes);
	*left_bytes = all_bytes - bytes;
	return files;
}

#include "fs/maintain/rewrite/survey.h"

#include <errno.h>

#include "fs/base/path.h"
#include "fs/dataset/source.h"

struct survey {
	const struct dataset *dataset;
	struct job *job;
	struct file_list *files;
	uint32_t entries_left;
};

bool error_is_final(int error)
{
	return error == -ENOENT || error == -ENOTDIR || error == -EACCES || error == -EPERM ||
	       error == -ELOOP || error == -ENAMETOOLONG || error == -EXDEV || error == -EISDIR ||
	       error == -ENXIO || error == -ESTALE; /* on a share, a file that has been replaced */
}

static int note(struct survey *survey, const char *path, int error,
		const struct file_status *status, struct failure *why)
{
	if (error && !error_is_final(error))
		return fail_errno(why, error, "cannot look at %s/%s", dataset_path(survey->dataset),
				  path);
	if (!error && (S_ISREG(status->stat.st_mode) || S_ISDIR(status->stat.st_mode))) {
		struct file_record record = file_record_of(path, status);

		file_list_add(survey->files, &record);
	}
	return job_step(survey->job, 1, why);
}

static int look_at_path(struct survey *survey, const char *known, struct failure *why)
{
	g_autofree char *path = g_strdup(known);
	struct file_status status;
	int error = 0;

	while (!error && file_list_find(survey->files, path) == NONE) {
		error = note(survey, path, dataset_stat(survey->dataset, path, &status), &status,
			     why);
		if (!*path)
			break;
		path[path_folder_length(path)] = '\0';
	}
	return error;
}

/* A folder that cannot be listed costs only its neighbours. */
static int list_folder(struct survey *survey, const char *folder, struct failure *why)
{
	g_autoptr(DIR) listing = source_list_folder(survey->dataset, folder);
	int error = 0;

	if (!listing)
		return 0;
	for (struct dirent *entry; !error && survey->entries_left && (entry = readdir(listing));) {
		g_autofree char *path =
			g_strconcat(folder, *folder ? "/" : "", entry->d_name, NULL);
		struct file_status status;

		survey->entries_left--;
		if (!path_is_inside(entry->d_name, strlen(entry->d_name)) ||
		    file_list_find(survey->files, path) != NONE)
			continue;
		if (!dataset_stat_at(survey->dataset, dirfd(listing), entry->d_name, &status))
			error = note(survey, path, 0, &status, why);
	}
	return error;
}

static int by_path(const void *left, const void *right)
{
	return strcmp(((const struct file_record *)left)->path,
		      ((const struct file_record *)right)->path);
}

static int naturally(const void *left, const void *right)
{
	return strverscmp(((const struct file_record *)left)->path,
			  ((const struct file_record *)right)->path);
}

int survey_dataset(const struct dataset *dataset, const GPtrArray *known, uint32_t entry_limit,
		   struct job *job, struct file_list **result, struct failure *why)
{
	owned(file_list) files = file_list_new();
	struct survey survey = { dataset, job, files, entry_limit };
	int error = look_at_path(&survey, "", why);

	for (uint32_t i = 0; !error && known && i < known->len; i++)
		if (known->pdata[i])
			error = look_at_path(&survey, known->pdata[i], why);
	/* The table grows as it is walked, which makes this a walk by levels. */
	for (uint32_t file = 0; !error && survey.entries_left && file < files->records->len; file++)
		if (S_ISDIR(file_list_at(files, file)->mode))
			error = list_folder(&survey, file_list_at(files, file)->path, why);
	if (error)
		return error;

	/* For EST, the files lie end to end in the order of their paths. */
	uint64_t base_bytes = 0;

	file_list_sort(files, by_path);
	for (uint32_t file = 0; file < files->records->len; file++) {
		struct file_record *record = file_list_at(files, file);

		record->base_bytes = base_bytes;
		if (S_ISREG(record->mode))
			base_bytes = MIN(base_bytes + record->stamp.size_bytes, UINT64_C(1) << 62);
	}

	file_list_sort(files, naturally);
	*result = g_steal_pointer(&files);
	return 0;
}

void survey_renumber(const struct file_list *survey, struct history *history)
{
	g_autofree uint32_t *number = g_new(uint32_t, history->paths->len);
	GArray *extents = history->trace.extents;

	for (uint32_t file = 0; file < history->paths->len; file++)
		number[file] = file_list_find(survey, history->paths->pdata[file]);
	for (uint32_t i = 0; i < extents->len; i++) {
		struct extent *extent = &g_array_index(extents, struct extent, i);

		extent->file = number[extent->file];
	}
}

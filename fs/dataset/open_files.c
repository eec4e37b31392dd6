#include "fs/dataset/open_files.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/path.h"

struct open_file {
	int fd;
	struct stamp stamp;
};

struct open_files {
	struct mutex lock;
	GHashTable *by_path; /* of GArray of struct open_file, the latest last */
};

struct open_files *open_files_new(void)
{
	struct open_files *files = g_new(struct open_files, 1);

	*files = (struct open_files){ .by_path = g_hash_table_new_full(
					      g_str_hash, g_str_equal, g_free,
					      (GDestroyNotify)g_array_unref) };
	return files;
}

void open_files_free(struct open_files *files)
{
	g_hash_table_unref(files->by_path);
	g_free(files);
}

void open_files_add(struct open_files *files, const char *path, int fd, const struct stamp *stamp)
{
	guard(&files->lock);
	GArray *opens = g_hash_table_lookup(files->by_path, path);

	if (!opens) {
		opens = g_array_new(FALSE, FALSE, sizeof(struct open_file));
		g_hash_table_insert(files->by_path, g_strdup(path), opens);
	}
	g_array_append_vals(opens, &(struct open_file){ fd, *stamp }, 1);
}

void open_files_remove(struct open_files *files, const char *path, int fd)
{
	guard(&files->lock);
	GArray *opens = g_hash_table_lookup(files->by_path, path);

	for (unsigned i = opens ? opens->len : 0; i--;)
		if (g_array_index(opens, struct open_file, i).fd == fd)
			g_array_remove_index(opens, i);
	if (opens && !opens->len)
		g_hash_table_remove(files->by_path, path);
}

static gboolean is_under(void *path, void *opens G_GNUC_UNUSED, void *folder)
{
	return path_is_under(path, folder);
}

void open_files_forget(struct open_files *files, const char *path, bool and_below)
{
	guard(&files->lock);

	if (and_below)
		g_hash_table_foreach_remove(files->by_path, is_under, (char *)path);
	else
		g_hash_table_remove(files->by_path, path);
}

int open_files_duplicate(const struct dataset *dataset, const char *path,
			 struct file_status *status)
{
	struct open_files *files = dataset_open_files(dataset);
	struct open_file latest = { .fd = -1 };

	mutex_lock(&files->lock);
	const GArray *opens = g_hash_table_lookup(files->by_path, path);

	if (opens)
		latest = g_array_index(opens, struct open_file, opens->len - 1);
	auto_fd fd = opens ? fcntl(latest.fd, F_DUPFD_CLOEXEC, 0) : -1;

	mutex_unlock(&files->lock);
	if (fd < 0 || dataset_fstat_open(dataset, fd, FS_BY_NAME, status) ||
	    !stamp_equal(&status->stamp, &latest.stamp))
		return -ENOENT;
	return steal_fd(&fd);
}

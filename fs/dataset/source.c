#include "fs/dataset/source.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/dataset/open_files.h"

/* As an open flag, a daemon might pass O_DIRECT on, and bind us to its alignment. */
void source_avoid_shared_pages(int fd, const struct file_status *status)
{
	if (status->filesystem.traits & FS_BY_NAME && !file_is_unproven(status))
		fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_DIRECT);
}

int source_open(const struct dataset *dataset, const char *path, struct file_status *status)
{
	auto_fd fd = open_files_duplicate(dataset, path, status);

	if (fd >= 0)
		return steal_fd(&fd);
	int error = dataset_stat(dataset, path, status);

	if (error || !S_ISREG(status->stat.st_mode))
		return error ?: -ENOENT;
	fd = dataset_open_file(dataset, path, O_RDONLY | O_NOATIME | O_NONBLOCK | O_NOCTTY);
	error = fd < 0 ? fd : dataset_fstat_opened(dataset, fd, status);
	if (error)
		return error;
	source_avoid_shared_pages(fd, status);
	return steal_fd(&fd);
}

int source_open_folder(const struct dataset *dataset, const char *path)
{
	return dataset_open_file(dataset, path, O_RDONLY | O_NOATIME | O_DIRECTORY);
}

DIR *source_list_folder(const struct dataset *dataset, const char *path)
{
	auto_fd fd = source_open_folder(dataset, path);
	DIR *listing = fd < 0 ? NULL : fdopendir(fd);

	if (fd < 0)
		errno = -fd;
	if (listing)
		steal_fd(&fd);
	return listing;
}

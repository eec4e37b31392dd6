#include "fs/dataset/source.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"

int source_open(const struct dataset *dataset, const char *path)
{
	struct file_status status;
	int error = dataset_stat(dataset, path, &status);

	if (error || !S_ISREG(status.stat.st_mode))
		return error ?: -ENOENT;
	return dataset_open_file(dataset, path, O_RDONLY | O_NOATIME | O_NONBLOCK | O_NOCTTY);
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

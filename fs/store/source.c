#include "fs/store/source.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"

static int open_quietly(const struct dataset *dataset, const char *path, int flags)
{
	int fd = dataset_open_file(dataset, path, flags | O_NOATIME);

	return fd == -EPERM ? dataset_open_file(dataset, path, flags) : fd;
}

int source_open(const struct dataset *dataset, const char *path)
{
	struct stat status;
	int error = dataset_stat(dataset, path, &status);

	if (error || !S_ISREG(status.st_mode))
		return error ?: -ENOENT;
	return open_quietly(dataset, path, O_RDONLY | O_NONBLOCK | O_NOCTTY);
}

int source_open_folder(const struct dataset *dataset, const char *path)
{
	return open_quietly(dataset, path, O_RDONLY | O_DIRECTORY);
}

#include "fs/store/source.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"

int source_open(const struct dataset *dataset, const char *path)
{
	const int flags = O_RDONLY | O_NONBLOCK | O_NOCTTY;
	struct stat status;
	int error = dataset_stat(dataset, path, &status);

	if (error || !S_ISREG(status.st_mode))
		return error ?: -ENOENT;
	int fd = dataset_open_file(dataset, path, flags | O_NOATIME);

	return fd == -EPERM ? dataset_open_file(dataset, path, flags) : fd;
}

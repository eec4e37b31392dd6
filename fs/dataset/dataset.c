#include "fs/dataset/dataset.h"

#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <xxhash.h>

#include "fs/base/cleanup.h"
#include "fs/dataset/beneath.h"

struct dataset {
	char *path;
	int root_fd;
	dev_t device;
};

int dataset_open(const char *path, struct dataset **dataset, struct failure *why)
{
	g_autofree char *canonical = realpath(path, NULL);
	auto_fd fd = canonical ? open(canonical, O_PATH | O_DIRECTORY | O_CLOEXEC) : -1;
	struct stat status;

	/* Asking for "." also proves that the directory may be searched. */
	if (fd < 0 || fstatat(fd, ".", &status, 0) < 0)
		return fail_errno(why, -errno, "cannot open the dataset %s", path);
	*dataset = g_new(struct dataset, 1);
	**dataset = (struct dataset){ g_steal_pointer(&canonical), steal_fd(&fd), status.st_dev };
	return 0;
}

void dataset_close(struct dataset *dataset)
{
	if (!dataset)
		return;
	close(dataset->root_fd);
	g_free(dataset->path);
	g_free(dataset);
}

const char *dataset_path(const struct dataset *dataset)
{
	return dataset->path;
}

int dataset_open_file(const struct dataset *dataset, const char *path, int flags)
{
	return open_beneath(dataset->root_fd, path, flags);
}

/* The dataset's own filesystem keeps its numbers. Those of any other are moved to a far corner of
 * the 64 bits, which needs no table and does not depend on the order in which they are met. */
ino_t dataset_inode_number(const struct dataset *dataset, dev_t device, ino_t inode)
{
	if (device == dataset->device)
		return inode;
	return inode ^ (XXH3_64bits(&device, sizeof(device)) | UINT64_C(1) << 63);
}

int dataset_stat_at(const struct dataset *dataset, int directory_fd, const char *name,
		    struct stat *status)
{
	if (fstatat(directory_fd, name, status, AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH) < 0)
		return -errno;
	status->st_ino = dataset_inode_number(dataset, status->st_dev, status->st_ino);
	return 0;
}

int dataset_fstat(const struct dataset *dataset, int fd, struct stat *status)
{
	return dataset_stat_at(dataset, fd, "", status);
}

int dataset_stat(const struct dataset *dataset, const char *path, struct stat *status)
{
	auto_fd fd = dataset_open_file(dataset, path, O_PATH);

	return fd < 0 ? fd : dataset_fstat(dataset, fd, status);
}

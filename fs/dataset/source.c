#include "fs/dataset/source.h"

#include <fcntl.h>
#include <sys/xattr.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "fs/dataset/open_files.h"
#include "optimizer/byte_range.h"
#include "optimizer/model/trace.h"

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

void source_expect_lookups(const struct dataset *dataset, const char *folder, uint32_t count)
{
	struct file_status status;

	if (count <= LISTING_TRIPS || dataset_stat(dataset, folder, &status) ||
	    !(status.filesystem.traits & FS_REMOTE) ||
	    status.stamp.size_bytes / LISTED_BYTES_A_TRIP > count)
		return;
	g_autoptr(DIR) listing = source_list_folder(dataset, folder);

	while (listing && readdir(listing))
		continue;
}

GArray *source_find_holes(int fd, const struct file_status *status)
{
	g_autoptr(GArray) holes = g_array_new(FALSE, FALSE, sizeof(struct byte_range));
	off_t size = status->stat.st_size;

	for (off_t begin, end = 0; source_may_have_holes(status) && end < size;) {
		begin = lseek(fd, end, SEEK_HOLE);
		if (begin < end || begin >= size)
			break;
		end = lseek(fd, begin, SEEK_DATA);
		end = end < 0 && errno == ENXIO ? size : end;
		if (end <= begin)
			break;
		struct byte_range hole = {
			((uint64_t)begin + PAGE_BYTES - 1) / PAGE_BYTES * PAGE_BYTES,
			end < size ? (uint64_t)end / PAGE_BYTES * PAGE_BYTES : (uint64_t)size
		};

		if (!range_is_empty(hole))
			g_array_append_val(holes, hole);
	}
	return holes->len ? g_steal_pointer(&holes) : NULL;
}

bool source_lacks_acl(int fd)
{
	return getxattr(fd_path(fd).text, "system.posix_acl_access", NULL, 0) < 0 &&
	       (errno == ENODATA || errno == EOPNOTSUPP);
}

#include "fs/serve/origin.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "fs/dataset/source.h"

struct origin *origin_new(const struct dataset *dataset, struct kept *kept, const char *path,
			  const struct file_status *status, struct kept_version *version)
{
	struct origin *origin = g_new(struct origin, 1);

	*origin = (struct origin){
		.dataset = dataset,
		.kept = kept,
		.path = g_strdup(path),
		.status = *status,
		.version = version,
		.references = 1,
		.path_fd = -1,
		.fd = -1,
	};
	return origin;
}

struct origin *origin_share(struct origin *origin)
{
	origin->references++;
	return origin;
}

void origin_free(struct origin *origin)
{
	if (--origin->references)
		return;
	kept_close(origin->kept, origin->version);
	clear_fd(&origin->path_fd);
	if (origin->fd >= 0)
		close(origin->fd);
	g_free(origin->path);
	g_free(origin);
}

void origin_adopt_path_fd(struct origin *origin, int path_fd)
{
	origin->path_fd = fcntl(path_fd, F_DUPFD_CLOEXEC, 0);
}

void origin_adopt_fd(struct origin *origin, int fd)
{
	if (origin->fd >= 0)
		return;
	guard(&origin->lock);

	if (origin->fd < 0)
		origin->fd = fcntl(fd, F_DUPFD_CLOEXEC, 0);
}

static bool may_be_another_file(const struct origin *origin, const struct file_status *found)
{
	struct stamp stamp = found->stamp;

	stamp.inode = origin->status.stamp.inode;
	return (found->filesystem.traits & (FS_REMOTE | FS_GENERATIONS)) == FS_REMOTE &&
	       !origin->is_catalogued && !stamp_equal(&stamp, &origin->status.stamp);
}

static int open_origin(const struct origin *origin)
{
	struct file_status found;
	auto_fd fd = -ESTALE;

	if (origin->path_fd >= 0) {
		fd = reopen(origin->path_fd, O_RDONLY | O_NOCTTY);
		int error = fd < 0 ? fd : dataset_fstat_opened(origin->dataset, fd, &found);

		if (error)
			return error;
		source_avoid_shared_pages(fd, &found);
	} else if (origin->path) {
		fd = source_open(origin->dataset, origin->path, &found);
	}
	return fd >= 0 && may_be_another_file(origin, &found) ? -ESTALE : steal_fd(&fd);
}

int origin_fd(struct origin *origin)
{
	if (origin->fd >= 0)
		return origin->fd;
	guard(&origin->lock);
	int fd = origin->fd < 0 ? open_origin(origin) : origin->fd;

	origin->fd = MAX(fd, -1);
	return fd;
}

int origin_stat(struct origin *origin, struct file_status *status)
{
	int fd = origin->fd < 0 && origin->path_fd >= 0 ? origin->path_fd : origin_fd(origin);
	int error = fd < 0 ? fd
			   : dataset_fstat_open(origin->dataset, fd,
						origin->status.filesystem.traits, status);

	/* A file that is removed stays as it was for those who have it open, but the server
	 * does not know of this open. */
	if (fd >= 0 && fd == origin->path_fd && (error == -ENOENT || error == -ESTALE)) {
		*status = origin->status;
		return 0;
	}
	return error;
}

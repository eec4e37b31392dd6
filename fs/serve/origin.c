#include "fs/serve/origin.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "fs/dataset/source.h"

struct origin *origin_new(const struct dataset *dataset, struct kept *kept, const char *path,
			  const struct file_status *status, struct kept_version *version)
{
	struct origin *origin = g_new(struct origin, 1);

	*origin = (struct origin){ dataset,	   kept,
				   g_strdup(path), *status,
				   version,	   .references = 1,
				   .path_fd = -1,  .lock = PTHREAD_MUTEX_INITIALIZER,
				   .fd = -1 };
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
	pthread_mutex_destroy(&origin->lock);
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

int origin_fd(struct origin *origin)
{
	if (origin->fd >= 0)
		return origin->fd;
	guard(&origin->lock);
	int fd = origin->fd;

	if (fd < 0 && origin->path_fd >= 0)
		fd = reopen(origin->path_fd, O_RDONLY | O_NOCTTY);
	else if (fd < 0)
		fd = origin->path ? source_open(origin->dataset, origin->path) : -ESTALE;
	origin->fd = MAX(fd, -1);
	return fd;
}

int origin_stat(struct origin *origin, struct file_status *status)
{
	int fd = origin->fd < 0 && origin->path_fd >= 0 ? origin->path_fd : origin_fd(origin);
	int error = fd < 0 ? fd : dataset_fstat(origin->dataset, fd, status);

	/* A file that is removed stays as it was for those who have it open, but a FUSE daemon
	 * does not know of this one. */
	if (fd >= 0 && fd == origin->path_fd && (error == -ENOENT || error == -ESTALE)) {
		*status = origin->status;
		return 0;
	}
	return error;
}

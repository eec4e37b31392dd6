#include "fs/fuse/reach.h"

#include <stdio.h>

#include "fs/base/cleanup.h"
#include "fs/fuse/handles.h"
#include "fs/fuse/retries.h"

struct fd_path fd_path(int fd)
{
	struct fd_path path;

	snprintf(path.text, sizeof(path.text), "/proc/self/fd/%d", fd);
	return path;
}

int reopen(int fd, int flags)
{
	return checked(open(fd_path(fd).text, flags | O_CLOEXEC));
}

void retire_node(const struct mount *mount, struct node *node)
{
	g_autofree char *path = nodes_path(mount->nodes, node, 0);

	if (path)
		engine_retire(mount->engine, path);
}

void reached_clear(struct reached *reached)
{
	if (reached->lender)
		handle_return(reached->mount, g_steal_pointer(&reached->lender));
	else
		clear_fd(&reached->fd);
	reached->fd = -1;
	g_clear_pointer(&reached->path, g_free);
}

/* `certain` tells that no rename through the mount can have put another file at the path. */
static bool is_same_file(const struct reached *reached, bool certain)
{
	const struct mount *mount = reached->mount;
	const struct stat *status = &reached->status;

	if ((status->st_mode & S_IFMT) != reached->node->type)
		return false;
	/* With `immutable`, the number may be the catalog's, from another mount of the dataset. */
	if (mount->immutable || status->st_ino == reached->node->inode)
		return true;
	return certain && may_be_renumbered(mount, status) &&
	       nodes_renumber(mount->nodes, reached->node, NULL, status->st_ino);
}

static int try_path(struct reached *reached, const char *path, int flags, bool certain)
{
	const struct dataset *dataset = reached->mount->dataset;
	auto_fd fd = dataset_open_file(dataset, path, flags);
	int error = fd < 0 ? fd : dataset_fstat(dataset, fd, &reached->status);

	if (error == -ENOENT || error == -ENOTDIR || error == -ELOOP || error == -EISDIR ||
	    error == -ENXIO || (!error && !is_same_file(reached, certain)))
		return -ESTALE;
	if (!error)
		reached->fd = steal_fd(&fd);
	return error;
}

static int try_names(struct reached *reached, int flags, bool certain)
{
	int error = -ESTALE;

	for (unsigned nth = 0; error == -ESTALE || error == -EACCES; nth++) {
		g_autofree char *path = nodes_path(reached->mount->nodes, reached->node, nth);

		if (!path)
			break;
		error = try_path(reached, path, flags, certain);
		if (!error)
			reached->path = g_steal_pointer(&path);
	}
	return error;
}

static int by_name(struct reached *reached, int flags)
{
	pthread_rwlock_t *moves_lock = nodes_moves_lock(reached->mount->nodes);
	int error = try_names(reached, flags, false);

	if (error != -ESTALE)
		return error;
	pthread_rwlock_wrlock(moves_lock);
	error = try_names(reached, flags, true);
	pthread_rwlock_unlock(moves_lock);
	return error;
}

/* Takes over a new descriptor, or passes on the error in its place. */
static int by_descriptor(struct reached *reached, int fd)
{
	reached->fd = fd;
	return fd < 0 ? fd : dataset_fstat(reached->mount->dataset, fd, &reached->status);
}

static int by_handle(struct reached *reached)
{
	reached->lender = handle_borrow(reached->mount, reached->node);
	return by_descriptor(reached, reached->lender ? reached->lender->fd : -ESTALE);
}

/* What was removed through the mount, or has only just been looked up again. */
static int by_pin(struct reached *reached)
{
	const struct mount *mount = reached->mount;
	int fd = nodes_duplicate_pin(mount->nodes, reached->node);

	if (fd == -ESTALE)
		fd = retry_duplicate(mount->retries, reached->thread, reached->node->id);
	return by_descriptor(reached, fd);
}

static bool refuse(const struct reached *reached)
{
	return retry_refuse(reached->mount->retries, reached->thread, reached->node->id);
}

static int begin(fuse_req_t request, fuse_ino_t id, struct reached *reached)
{
	reached->mount = mount_of(request);
	reached->thread = fuse_req_ctx(request)->pid;
	reached->node = nodes_find(reached->mount->nodes, id);
	return reached->node ? 0 : -EPERM;
}

int reach(fuse_req_t request, fuse_ino_t id, struct reached *reached)
{
	int error = begin(request, id, reached);

	if (error)
		return error;
	/* An open file's own descriptor is the shortest way, and outlasts its names. */
	if (S_ISREG(reached->node->type) && (error = by_handle(reached)) != -ESTALE)
		return error;
	reached_clear(reached);
	error = by_name(reached, O_PATH);
	if (error == -ESTALE)
		error = by_pin(reached);
	if (error && reached->fd < 0 && !by_handle(reached))
		return 0;
	if (error == -ESTALE)
		refuse(reached);
	return error;
}

int reach_to_change(fuse_req_t request, fuse_ino_t id, struct reached *reached)
{
	return mount_of(request)->read_only ? -EROFS : reach(request, id, reached);
}

static int reopen_reached(struct reached *reached, int flags)
{
	int fd = reopen(reached->fd, flags);
	char *path = g_steal_pointer(&reached->path);

	reached_clear(reached);
	reached->fd = fd;
	reached->path = path;
	return MIN(fd, 0);
}

/* A file that was replaced behind our back must not be opened in its successor's place just because
 * someone has it open. Only /proc/PID/fd leads to the same node again after a refusal. */
static int open_without_name(struct reached *reached, int flags)
{
	int error = by_pin(reached);

	if (error == -ESTALE && reached->fd < 0 && refuse(reached))
		error = by_handle(reached);
	return error ? error : reopen_reached(reached, flags);
}

/* Waits for a lease to be broken, now that the name is known to be no FIFO's. */
static int open_leased(struct reached *reached, int flags)
{
	int error = by_name(reached, O_PATH);

	return error ? error : reopen_reached(reached, flags);
}

int reach_and_open(fuse_req_t request, fuse_ino_t id, int flags, struct reached *reached)
{
	int error = begin(request, id, reached);

	if (error)
		return error;
	error = by_name(reached, flags | O_NONBLOCK | O_NOCTTY);
	if (error == -EWOULDBLOCK)
		error = open_leased(reached, flags);
	if (error == -ESTALE)
		error = open_without_name(reached, flags);
	if (!error)
		retry_end(reached->mount->retries, reached->thread);
	return error;
}

#include "fs/fuse/reach.h"

#include <stdio.h>

#include "fs/base/cleanup.h"
#include "fs/fuse/handles.h"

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

static bool is_same_inode(const struct reached *reached)
{
	/* With `immutable`, the number may be the catalog's, from another mount of the dataset. */
	return (reached->status.st_mode & S_IFMT) == reached->node->type &&
	       (reached->mount->immutable || reached->status.st_ino == reached->node->inode);
}

static int try_path(struct reached *reached, const char *path, int flags)
{
	const struct dataset *dataset = reached->mount->dataset;
	auto_fd fd = dataset_open_file(dataset, path, flags);
	int error = fd < 0 ? fd : dataset_fstat(dataset, fd, &reached->status);

	if (error == -ENOENT || error == -ENOTDIR || error == -ELOOP || error == -EISDIR ||
	    error == -ENXIO || (!error && !is_same_inode(reached)))
		return -ESTALE;
	if (!error)
		reached->fd = steal_fd(&fd);
	return error;
}

static int try_names(struct reached *reached, int flags)
{
	int error = -ESTALE;

	for (unsigned nth = 0; error == -ESTALE || error == -EACCES; nth++) {
		g_autofree char *path = nodes_path(reached->mount->nodes, reached->node, nth);

		if (!path)
			break;
		error = try_path(reached, path, flags);
		if (!error)
			reached->path = g_steal_pointer(&path);
	}
	return error;
}

static int by_name(struct reached *reached, int flags)
{
	pthread_rwlock_t *moves_lock = nodes_moves_lock(reached->mount->nodes);
	int error = try_names(reached, flags);

	if (error != -ESTALE)
		return error;
	pthread_rwlock_wrlock(moves_lock);
	error = try_names(reached, flags);
	pthread_rwlock_unlock(moves_lock);
	return error;
}

/* -ESTALE if the node is neither open nor pinned. */
static int without_name(struct reached *reached)
{
	const struct mount *mount = reached->mount;

	reached->lender = handle_borrow(mount, reached->node);
	reached->fd = reached->lender ? reached->lender->fd
				      : nodes_duplicate_pin(mount->nodes, reached->node);
	if (reached->fd < 0)
		return reached->fd;
	return dataset_fstat(mount->dataset, reached->fd, &reached->status);
}

static int begin(const struct mount *mount, fuse_ino_t id, struct reached *reached)
{
	reached->mount = mount;
	reached->node = nodes_find(mount->nodes, id);
	return reached->node ? 0 : -EPERM;
}

int reach(const struct mount *mount, fuse_ino_t id, struct reached *reached)
{
	int error = begin(mount, id, reached);

	if (error)
		return error;
	/* An open file's own descriptor is the shortest way, and outlasts its names. */
	if (S_ISREG(reached->node->type) && !without_name(reached))
		return 0;
	reached_clear(reached);
	error = by_name(reached, O_PATH);
	return error && !without_name(reached) ? 0 : error;
}

int reach_to_change(const struct mount *mount, fuse_ino_t id, struct reached *reached)
{
	return mount->read_only ? -EROFS : reach(mount, id, reached);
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

int reach_and_open(const struct mount *mount, fuse_ino_t id, int flags, struct reached *reached)
{
	int error = begin(mount, id, reached);

	if (error)
		return error;
	/* It must not block, in case a FIFO has taken the name. Only a lease then refuses. */
	error = by_name(reached, flags | O_NONBLOCK | O_NOCTTY);
	if (error == -EWOULDBLOCK) {
		error = by_name(reached, O_PATH);
	} else if (error == -ESTALE) {
		/* A file that was replaced behind our back must not be opened in its successor's
		 * place. Only /proc/PID/fd leads here again after that first refusal. */
		if (S_ISREG(reached->node->type) && nodes_drop_names(mount->nodes, reached->node))
			return -ESTALE;
		error = without_name(reached);
	} else {
		return error;
	}
	return error ? error : reopen_reached(reached, flags);
}

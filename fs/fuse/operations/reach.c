#include "fs/fuse/operations/reach.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/path.h"
#include "fs/fuse/files/handles.h"
#include "fs/fuse/state/anchors.h"
#include "fs/fuse/state/follower.h"
#include "fs/fuse/state/retries.h"

int sync_if_asked(const struct reached *directory)
{
	if (!(directory->mount->flags & (MS_DIRSYNC | MS_SYNCHRONOUS)))
		return 0;
	auto_fd fd = reopen(directory->fd, O_RDONLY | O_DIRECTORY);

	/* A directory may be writable and not readable, and some filesystems cannot sync one. */
	return fd < 0 || !fsync(fd) || errno == EINVAL ? 0 : -errno;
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

/* If others could have swapped the directory in, it must hide nothing. */
bool accept_renumbering(const struct mount *mount, uint64_t id, int fd,
			const struct file_status *status, const struct identity *identity)
{
	mode_t open_to_all = S_IROTH | S_IXOTH, mode = status->stat.st_mode;

	return status->filesystem.traits & FS_MAY_RENUMBER && S_ISDIR(mode) &&
	       !nodes_match(mount->nodes, id, identity) && anchors_allow(mount->anchors, id, fd) &&
	       nodes_renumber(mount->nodes, id, identity,
			      mount->kernel_checks_access && (mode & open_to_all) != open_to_all);
}

bool has_removed_number(const struct mount *mount, uint64_t id, const struct file_status *status)
{
	return status->filesystem.traits & FS_REMOTE && S_ISDIR(status->stat.st_mode) &&
	       status->stat.st_nlink && anchors_show_removal(mount->anchors, id);
}

/* A new folder in the place of a removed one often has the same names with the same numbers. */
static bool has_same_parent(const struct reached *reached, const char *path)
{
	const struct mount *mount = reached->mount;
	uint64_t parent_id = nodes_parent_id(mount->nodes, reached->node);

	if (parent_id == ROOT_NODE_ID)
		return true;
	g_autofree char *folder = g_strndup(path, path_folder_length(path));
	auto_fd fd = dataset_open_file(mount->dataset, folder, O_PATH);
	struct file_status status;

	if (fd < 0 || dataset_peek(mount->dataset, fd, &status))
		return false;
	if (has_removed_number(mount, parent_id, &status))
		return false;
	struct identity identity = identify(mount, fd, &status);

	return nodes_match(mount->nodes, parent_id, &identity) ||
	       !anchors_have(mount->anchors, parent_id) ||
	       accept_renumbering(mount, parent_id, fd, &status, &identity);
}

/* With `renumbers`, no rename through the mount can have put another file at the path. */
static bool is_same_file(const struct reached *reached, const char *path, int fd, bool renumbers)
{
	const struct mount *mount = reached->mount;
	uint64_t id = reached->node->id;

	if (id == ROOT_NODE_ID)
		return true;
	if (has_removed_number(mount, id, &reached->status))
		return false;
	struct identity identity = identify(mount, fd, &reached->status);

	if (!nodes_match(mount->nodes, id, &identity) &&
	    !(renumbers && accept_renumbering(mount, id, fd, &reached->status, &identity)))
		return false;
	return identity.is_unique || mount->immutable || has_same_parent(reached, path);
}

/* An open with O_PATH is followed by a check or by a real open, so a share is not asked twice. */
static int take_status(struct reached *reached, int fd, int flags)
{
	const struct dataset *dataset = reached->mount->dataset;

	if (!(flags & O_PATH))
		return dataset_fstat_opened(dataset, fd, &reached->status);
	if (reached->is_open && !dataset_peek(dataset, fd, &reached->status) &&
	    (reached->status.filesystem.traits & FS_CLOSE_TO_OPEN ||
	     listings_answer(listings_of(reached->mount))))
		return 0;
	return dataset_fstat(dataset, fd, &reached->status);
}

static int open_path(struct reached *reached, const char *path, int flags)
{
	const struct dataset *dataset = reached->mount->dataset;
	auto_fd fd = dataset_open_file(dataset, path, flags);
	int error = fd < 0 ? fd : take_status(reached, fd, flags);

	/* These mean that the name is another file's by now. */
	if (error == -ENOENT || error == -ENOTDIR || error == -ELOOP || error == -EISDIR ||
	    error == -ENXIO)
		return -ESTALE;
	return error ?: steal_fd(&fd);
}

static int try_path(struct reached *reached, const char *path, int flags)
{
	auto_fd fd = open_path(reached, path, flags);

	if (fd < 0 || !is_same_file(reached, path, fd, false))
		return fd < 0 ? fd : -ESTALE;
	reached->fd = steal_fd(&fd);
	return 0;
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

/* `paths` is what nodes_await_moves() gave. */
static bool renumber(struct reached *reached, uint64_t paths)
{
	struct nodes *nodes = reached->mount->nodes;
	g_autofree char *path =
		S_ISDIR(reached->node->type) ? nodes_path(nodes, reached->node, 0) : NULL;
	auto_fd fd = path ? open_path(reached, path, O_PATH) : -1;

	return fd >= 0 && nodes_await_moves(nodes, reached->node) == paths &&
	       is_same_file(reached, path, fd, true);
}

/* A path is out of date while a rename through the mount is between its system call and the table.
 * So a failure counts only if the node's paths were the same before it and after. */
static int by_name(struct reached *reached, int flags)
{
	struct nodes *nodes = reached->mount->nodes;
	int error = try_names(reached, flags);
	uint64_t paths = 0;

	while (error == -ESTALE) {
		uint64_t before = paths;

		paths = nodes_await_moves(nodes, reached->node);
		if (paths == before)
			return renumber(reached, paths) ? try_names(reached, flags) : -ESTALE;
		error = try_names(reached, flags);
	}
	return error;
}

static int by_handle(struct reached *reached)
{
	reached->lender = handle_borrow(reached->mount, reached->node);
	reached->fd = reached->lender ? reached->lender->fd : -ESTALE;
	return reached->lender ? handle_stat(reached->mount, reached->lender, &reached->status)
			       : -ESTALE;
}

static int duplicate_just_found(const struct reached *reached)
{
	return retry_duplicate(reached->mount->retries, reached->thread, reached->node->id,
			       reached->is_open);
}

/* What was removed through the mount, or has only just been looked up again. A folder that has gone
 * since that lookup would hide its successor's contents. */
static int by_pin(struct reached *reached)
{
	int fd = nodes_duplicate_pin(reached->mount->nodes, reached->node);

	if (fd == -ESTALE && !S_ISDIR(reached->node->type))
		fd = duplicate_just_found(reached);

	reached->fd = fd;
	return fd < 0 ? fd : dataset_fstat(reached->mount->dataset, fd, &reached->status);
}

static bool refuse(const struct reached *reached)
{
	return retry_refuse(reached->mount->retries, reached->thread, reached->node->id,
			    reached->is_open);
}

static int begin(fuse_req_t request, fuse_ino_t id, struct reached *reached)
{
	reached->mount = mount_of(request);
	reached->thread = fuse_req_ctx(request)->pid;
	reached->node = nodes_find(reached->mount->nodes, id);
	if (!reached->node)
		return -EPERM;
	/* No descriptor of ours may lead into a folder that the dataset has come to hide. */
	return S_ISDIR(reached->node->type) && is_outdated(reached->mount, reached->node) ? -ESTALE
											  : 0;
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
	/* O_DIRECTORY has an automount that has expired made again. */
	error = by_name(reached, S_ISDIR(reached->node->type) ? O_PATH | O_DIRECTORY : O_PATH);
	if (id == ROOT_NODE_ID)
		return error;
	if (error == -ESTALE)
		error = by_pin(reached);
	if (error && reached->fd < 0 && !by_handle(reached))
		return 0;
	if (error == -ESTALE)
		refuse(reached);
	return error;
}

/* A request does not say which of a node's names it came by. So if one that the kernel may still
 * trust has been lost, it is refused once, and the kernel looks again. */
static int refuse_if_name_lost(const struct reached *reached)
{
	int64_t trusted_ns = (int64_t)(reached->mount->name_timeout_s * NS_PER_S) + NS_PER_S;
	g_auto(GStrv) paths = reached->path
				      ? nodes_recent_paths(reached->mount->nodes, reached->node,
							   monotonic_ns() - trusted_ns)
				      : NULL;
	auto_fd just_found = paths ? duplicate_just_found(reached) : -1;

	for (char **path = paths; just_found < 0 && path && *path; path++) {
		auto_reached(other);

		other.mount = reached->mount;
		other.node = reached->node;
		if (strcmp(*path, reached->path) != 0 && try_path(&other, *path, O_PATH) == -ESTALE)
			return refuse(reached) ? 0 : -ESTALE;
	}
	return 0;
}

int reach_by_path(fuse_req_t request, fuse_ino_t id, struct reached *reached)
{
	int error = reach(request, id, reached) ?: refuse_if_name_lost(reached);

	if (!error && !S_ISDIR(reached->node->type))
		retry_end(reached->mount->retries, reached->thread);
	return error;
}

int reach_to_change(fuse_req_t request, fuse_ino_t id, struct reached *reached)
{
	if (mount_of(request)->read_only)
		return -EROFS;
	follower_catch_up(mount_of(request)->follower);
	return reach_by_path(request, id, reached);
}

int reopen_reached(struct reached *reached, int flags)
{
	int fd = reopen(reached->fd, flags);

	if (fd == -EPERM && flags & O_NOATIME)
		fd = reopen(reached->fd, flags & ~O_NOATIME);
	char *path = g_steal_pointer(&reached->path);

	reached_clear(reached);
	reached->fd = fd;
	reached->path = path;
	return fd < 0 ? fd : dataset_fstat_opened(reached->mount->dataset, fd, &reached->status);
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

int reach_and_open(fuse_req_t request, fuse_ino_t id, int flags, struct reached *reached)
{
	int error = begin(request, id, reached);

	if (error)
		return error;
	reached->is_open = true;
	error = by_name(reached, flags & O_PATH ? flags : flags | O_NONBLOCK | O_NOCTTY);
	/* Waits for a lease to be broken, now that the name is known to be no FIFO's. */
	if (error == -EWOULDBLOCK)
		error = by_name(reached, O_PATH) ?: reopen_reached(reached, flags);
	if (error == -ESTALE && id != ROOT_NODE_ID)
		error = open_without_name(reached, flags);
	else if (!error)
		error = refuse_if_name_lost(reached);
	if (!error)
		retry_end(reached->mount->retries, reached->thread);
	return error;
}

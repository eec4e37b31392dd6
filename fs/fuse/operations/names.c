/* Making, removing and moving names. */
#include <fcntl.h>
#include <stdio.h>

#include "fs/base/cleanup.h"
#include "fs/fuse/files/handles.h"
#include "fs/fuse/operations/caller.h"
#include "fs/fuse/operations/control_folder.h"
#include "fs/fuse/operations/lookup.h"

static int reach_parent(fuse_req_t request, fuse_ino_t id, const char *name, struct reached *parent)
{
	return is_control_name(id, name) ? -EPERM : reach_to_change(request, id, parent);
}

struct recipe {
	mode_t mode; /* with the type */
	dev_t device;
	const char *target; /* of a symbolic link */
};

static int make_as_caller(fuse_req_t request, int parent_fd, const char *name, struct recipe recipe)
{
	mode_t mode = caller_creation_mode(request, parent_fd, recipe.mode);
	auto_caller(caller);
	int error = caller_enter_to_create(&caller, request);

	if (error)
		return error;
	if (recipe.target)
		return checked(symlinkat(recipe.target, parent_fd, name));
	if (S_ISDIR(mode))
		return checked(mkdirat(parent_fd, name, mode & ALLPERMS));
	return checked(mknodat(parent_fd, name, mode, recipe.device));
}

static void make(fuse_req_t request, fuse_ino_t parent_id, const char *name, struct recipe recipe)
{
	struct fuse_entry_param entry;
	auto_reached(parent);
	int error = reach_parent(request, parent_id, name, &parent);

	if (!error) {
		error = make_as_caller(request, parent.fd, name, recipe);
		note_change(parent.mount, parent.node);
	}
	error = error ?: sync_if_asked(&parent) ?: entry_find(&parent, name, &entry);
	reply_entry(request, error, &entry);
}

static void on_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
		     dev_t device)
{
	make(request, parent, name, (struct recipe){ .mode = mode, .device = device });
}

static void on_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode)
{
	make(request, parent, name, (struct recipe){ .mode = S_IFDIR | mode });
}

static void on_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name)
{
	make(request, parent, name, (struct recipe){ .mode = S_IFLNK, .target = target });
}

static void on_link(fuse_req_t request, fuse_ino_t id, fuse_ino_t parent_id, const char *name)
{
	struct fuse_entry_param entry;
	auto_reached(parent);
	auto_reached(file);
	int error = reach_parent(request, parent_id, name, &parent) ?: reach(request, id, &file);

	if (!error) {
		error = as_caller(request, linkat(AT_FDCWD, fd_path(file.fd).text, parent.fd, name,
						  AT_SYMLINK_FOLLOW));
		note_change(parent.mount, parent.node);
		note_change(file.mount, file.node);
	}
	if (!error) {
		read_path_touched(file.mount->read_path, file.fd, &file.status);
		error = sync_if_asked(&parent) ?: entry_find(&parent, name, &entry);
	}
	reply_entry(request, error, &entry);
}

/* Brackets a removal or a rename; see struct node. The two may be one directory. */
static void begin_move(struct node *a, struct node *b)
{
	pthread_rwlock_wrlock(a->id < b->id ? &a->lock : &b->lock);
	if (a != b)
		pthread_rwlock_wrlock(a->id < b->id ? &b->lock : &a->lock);
}

static void end_move(struct node *a, struct node *b)
{
	a->move_count++;
	b->move_count++;
	pthread_rwlock_unlock(&a->lock);
	if (a != b)
		pthread_rwlock_unlock(&b->lock);
}

/* What is about to lose a name. Its descriptor becomes the node's pin, which serves whoever still
 * has it as a working directory or is just opening it. All zeros but for that if there is none. */
struct named {
	int fd;
	struct file_status status;
	struct identity identity;
};

static void named_clear(struct named *named)
{
	clear_fd(&named->fd);
}

#define auto_named __attribute__((cleanup(named_clear))) struct named

static struct named named_find(const struct reached *parent, const char *name)
{
	struct named named = { .fd = openat(parent->fd, name, O_PATH | O_NOFOLLOW | O_CLOEXEC) };

	if (named.fd >= 0 && !dataset_fstat(parent->mount->dataset, named.fd, &named.status))
		named.identity = identify(parent->mount, named.fd, &named.status);
	if (named.status.filesystem.traits & FS_HIDES_REMOVED)
		clear_fd(&named.fd);
	return named;
}

/* A share treats a file that is open specially: NFS keeps it under a hidden name, so that its
 * folder is not empty, and SMB refuses to replace it. So it has to know just what the programs
 * hold. */
static void prepare_removal(const struct reached *parent, const char *name,
			    const struct named *victim)
{
	struct nodes *nodes = parent->mount->nodes;
	struct node *node = victim->status.filesystem.traits & FS_REMOTE
				    ? nodes_find_and_hold(nodes, parent->node, name)
				    : NULL;

	if (!node)
		return;
	handles_await_releases(parent->mount, node);
	handles_open_deferred(parent->mount, node);
	nodes_forget(nodes, node->id, 1);
}

/* Also after a failure, which may show that a listing was wrong. */
static void note_moved(const struct reached *parent, const char *path, const struct named *named)
{
	note_change(parent->mount, parent->node);
	listings_note_change(listings_of(parent->mount), path, named->status.stat.st_ino);
}

static void note_unlinked(const struct reached *parent, const char *name, struct named *victim)
{
	const struct stat *status = &victim->status.stat;
	bool was_last = S_ISDIR(status->st_mode) || status->st_nlink <= 1;

	if (!was_last)
		read_path_touched(parent->mount->read_path, victim->fd, &victim->status);
	nodes_unlink(parent->mount->nodes, parent->node, name, &victim->identity, was_last,
		     steal_fd(&victim->fd));
}

static int remove_name(fuse_req_t request, fuse_ino_t parent_id, const char *name, int flags)
{
	const struct mount *mount = mount_of(request);
	auto_reached(parent);
	int error = reach_parent(request, parent_id, name, &parent);

	if (error)
		return error;
	g_autofree char *path = nodes_child_path(mount->nodes, parent.node, name);
	auto_named victim = named_find(&parent, name);

	prepare_removal(&parent, name, &victim);
	begin_move(parent.node, parent.node);
	error = as_caller(request, unlinkat(parent.fd, name, flags));
	note_moved(&parent, path, &victim);
	if (!error)
		note_unlinked(&parent, name, &victim);
	end_move(parent.node, parent.node);
	if (!error && path && S_ISREG(victim.status.stat.st_mode))
		read_path_removed(mount->read_path, path);
	return error ?: sync_if_asked(&parent);
}

static void on_unlink(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	reply_status(request, remove_name(request, parent, name, 0));
}

static void on_rmdir(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	reply_status(request, remove_name(request, parent, name, AT_REMOVEDIR));
}

static int move_name(fuse_req_t request, fuse_ino_t from_id, const char *from_name,
		     fuse_ino_t to_id, const char *to_name, unsigned flags)
{
	const struct mount *mount = mount_of(request);
	auto_reached(from);
	auto_reached(to);
	int error = reach_parent(request, from_id, from_name, &from)
			    ?: reach_parent(request, to_id, to_name, &to);

	if (error)
		return error;
	g_autofree char *from_path = nodes_child_path(mount->nodes, from.node, from_name);
	g_autofree char *to_path = nodes_child_path(mount->nodes, to.node, to_name);
	auto_named moved = named_find(&from, from_name);
	auto_named other = named_find(&to, to_name);
	struct renaming renaming = { from_path, to_path, .is_exchange = flags & RENAME_EXCHANGE,
				     .has_folder = !S_ISREG(moved.status.stat.st_mode) ||
						   S_ISDIR(other.status.stat.st_mode) };

	prepare_removal(&to, to_name, &other);
	owners_note_leaving(mount->owners, fuse_req_ctx(request)->pid, from.fd, from_name,
			    &moved.status.stat, from_path);
	owners_note_leaving(mount->owners, fuse_req_ctx(request)->pid, to.fd, to_name,
			    &other.status.stat, to_path);
	begin_move(from.node, to.node);
	error = as_caller(request, renameat2(from.fd, from_name, to.fd, to_name, flags));
	note_moved(&from, from_path, &moved);
	note_moved(&to, to_path, &other);
	if (S_ISDIR(moved.status.stat.st_mode) || S_ISDIR(other.status.stat.st_mode))
		listings_drop_all(listings_of(mount));
	if (!error && !renaming.is_exchange)
		note_unlinked(&to, to_name, &other);
	if (!error)
		nodes_exchange(mount->nodes, from.node, from_name, to.node, to_name);
	end_move(from.node, to.node);
	if (error)
		return error;

	/* Saving a file by a rename, to it or away from it, must leave its name the same group. */
	struct node *arrived = nodes_find_and_hold(mount->nodes, to.node, to_name);

	if (arrived && arrived->was_created)
		owners_note_arrival(mount->owners, to.fd, to_name, to_path);
	if (arrived)
		nodes_forget(mount->nodes, arrived->id, 1);
	read_path_touched(mount->read_path, moved.fd, &moved.status);
	if (renaming.is_exchange)
		read_path_touched(mount->read_path, other.fd, &other.status);
	if (from_path && to_path)
		read_path_renamed(mount->read_path, &renaming);
	return sync_if_asked(&to) ?: sync_if_asked(&from);
}

static void on_rename(fuse_req_t request, fuse_ino_t from_id, const char *from_name,
		      fuse_ino_t to_id, const char *to_name, unsigned flags)
{
	reply_status(request, move_name(request, from_id, from_name, to_id, to_name, flags));
}

void add_name_operations(struct fuse_lowlevel_ops *operations)
{
	operations->mknod = on_mknod;
	operations->mkdir = on_mkdir;
	operations->symlink = on_symlink;
	operations->link = on_link;
	operations->unlink = on_unlink;
	operations->rmdir = on_rmdir;
	operations->rename = on_rename;
}

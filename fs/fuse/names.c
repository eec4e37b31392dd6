/* Making, removing and moving names. */
#include <stdio.h>

#include "fs/base/cleanup.h"
#include "fs/fuse/caller.h"
#include "fs/fuse/control_folder.h"
#include "fs/fuse/lookup.h"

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

	if (!error)
		error = make_as_caller(request, parent.fd, name, recipe);
	if (!error)
		error = entry_find(&parent, name, &entry);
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

static int link_as_caller(fuse_req_t request, int fd, int parent_fd, const char *name)
{
	auto_caller(caller);
	int error = caller_enter(&caller, request);

	if (error)
		return error;
	return checked(linkat(AT_FDCWD, fd_path(fd).text, parent_fd, name, AT_SYMLINK_FOLLOW));
}

static void on_link(fuse_req_t request, fuse_ino_t id, fuse_ino_t parent_id, const char *name)
{
	struct fuse_entry_param entry;
	auto_reached(parent);
	auto_reached(file);
	int error = reach_parent(request, parent_id, name, &parent);

	if (!error)
		error = reach(request, id, &file);
	if (!error)
		error = link_as_caller(request, file.fd, parent.fd, name);
	if (!error)
		error = entry_find(&parent, name, &entry);
	reply_entry(request, error, &entry);
}

/* Brackets a removal or a rename; see nodes_moves_lock(). The two may be one directory. */
static void begin_move(struct nodes *nodes, struct node *a, struct node *b)
{
	pthread_rwlock_rdlock(nodes_moves_lock(nodes));
	pthread_rwlock_wrlock(a->id < b->id ? &a->lock : &b->lock);
	if (a != b)
		pthread_rwlock_wrlock(a->id < b->id ? &b->lock : &a->lock);
}

static void end_move(struct nodes *nodes, struct node *a, struct node *b)
{
	pthread_rwlock_unlock(&a->lock);
	if (a != b)
		pthread_rwlock_unlock(&b->lock);
	pthread_rwlock_unlock(nodes_moves_lock(nodes));
}

/* What is about to lose a name. Its pin serves whoever still has it as a working directory or is
 * just opening it, and keeps its number from going to a new file while our table has it. */
struct victim {
	struct stat status;
	int pin_fd;
};

static struct victim victim_find(const struct reached *parent, const char *name)
{
	struct victim victim = { .pin_fd = -1 };

	if (parent->mount->pins_removed_files)
		victim.pin_fd = openat(parent->fd, name, O_PATH | O_NOFOLLOW | O_CLOEXEC);
	if (victim.pin_fd >= 0)
		dataset_fstat(parent->mount->dataset, victim.pin_fd, &victim.status);
	else
		dataset_stat_at(parent->mount->dataset, parent->fd, name, &victim.status);
	return victim;
}

static int unlink_as_caller(fuse_req_t request, int parent_fd, const char *name, int flags)
{
	auto_caller(caller);
	int error = caller_enter(&caller, request);

	return error ? error : checked(unlinkat(parent_fd, name, flags));
}

static int remove_name(fuse_req_t request, fuse_ino_t parent_id, const char *name, int flags)
{
	const struct mount *mount = mount_of(request);
	auto_reached(parent);
	int error = reach_parent(request, parent_id, name, &parent);

	if (error)
		return error;
	g_autofree char *path = nodes_child_path(mount->nodes, parent.node, name);
	struct victim victim = victim_find(&parent, name);

	begin_move(mount->nodes, parent.node, parent.node);
	error = unlink_as_caller(request, parent.fd, name, flags);
	if (!error)
		nodes_unlink(mount->nodes, parent.node, name, &victim.status,
			     steal_fd(&victim.pin_fd));
	end_move(mount->nodes, parent.node, parent.node);
	clear_fd(&victim.pin_fd);
	if (!error && path && S_ISREG(victim.status.st_mode))
		engine_retire(mount->engine, path);
	return error;
}

static void on_unlink(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	reply_status(request, remove_name(request, parent, name, 0));
}

static void on_rmdir(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	reply_status(request, remove_name(request, parent, name, AT_REMOVEDIR));
}

struct move {
	const struct reached *from, *to;
	const char *from_name, *to_name;
	unsigned flags;
};

static int rename_as_caller(fuse_req_t request, const struct move *move)
{
	auto_caller(caller);
	int error = caller_enter(&caller, request);

	if (error)
		return error;
	return checked(renameat2(move->from->fd, move->from_name, move->to->fd, move->to_name,
				 move->flags));
}

static int move_name(fuse_req_t request, const struct move *move)
{
	const struct mount *mount = mount_of(request);
	struct node *from = move->from->node, *to = move->to->node;
	g_autofree char *from_path = nodes_child_path(mount->nodes, from, move->from_name);
	g_autofree char *to_path = nodes_child_path(mount->nodes, to, move->to_name);
	struct victim victim = victim_find(move->to, move->to_name);
	bool exchange = move->flags & RENAME_EXCHANGE;

	begin_move(mount->nodes, from, to);
	int error = rename_as_caller(request, move);

	if (!error && !exchange)
		nodes_unlink(mount->nodes, to, move->to_name, &victim.status,
			     steal_fd(&victim.pin_fd));
	if (!error)
		nodes_exchange(mount->nodes, from, move->from_name, to, move->to_name);
	end_move(mount->nodes, from, to);
	clear_fd(&victim.pin_fd);
	if (!error && from_path && to_path)
		engine_renamed(mount->engine, from_path, to_path, exchange);
	return error;
}

static void on_rename(fuse_req_t request, fuse_ino_t from_id, const char *from_name,
		      fuse_ino_t to_id, const char *to_name, unsigned flags)
{
	auto_reached(from);
	auto_reached(to);
	int error = reach_parent(request, from_id, from_name, &from);

	if (!error)
		error = reach_parent(request, to_id, to_name, &to);
	if (!error)
		error = move_name(request, &(struct move){ &from, &to, from_name, to_name, flags });
	reply_status(request, error);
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

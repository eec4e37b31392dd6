#include "fs/fuse/lookup.h"

#include "fs/base/cleanup.h"
#include "fs/fuse/control_folder.h"
#include "fs/fuse/retries.h"

char *catalogued_status(const struct mount *mount, fuse_ino_t id, const char *name,
			struct stat *status)
{
	struct node *node = mount->immutable ? nodes_find(mount->nodes, id) : NULL;

	if (!node)
		return NULL;
	g_autofree char *path = name ? nodes_child_path(mount->nodes, node, name)
				     : nodes_path(mount->nodes, node, 0);

	return path && engine_attributes(mount->engine, path, status) ? g_steal_pointer(&path)
								      : NULL;
}

struct node *entry_make(const struct mount *mount, struct node *parent, const char *name,
			const struct stat *status, struct fuse_entry_param *entry)
{
	struct node *node = nodes_remember(mount->nodes, parent, name, status);

	*entry = (struct fuse_entry_param){
		.ino = node->id,
		.attr = *status,
		.attr_timeout = mount->timeout_s,
		.entry_timeout = mount->timeout_s,
	};
	return node;
}

int entry_find(const struct reached *parent, const char *name, struct fuse_entry_param *entry)
{
	const struct mount *mount = parent->mount;
	struct stat status;
	auto_fd held = -1;

	pthread_rwlock_rdlock(&parent->node->lock);
	if (retry_expected(mount->retries, parent->thread))
		held = openat(parent->fd, name, O_PATH | O_NOFOLLOW | O_CLOEXEC);
	int error = held < 0 ? dataset_stat_at(mount->dataset, parent->fd, name, &status)
			     : dataset_fstat(mount->dataset, held, &status);

	if (!error && may_be_renumbered(mount, &status))
		nodes_renumber(mount->nodes, parent->node, name, status.st_ino);
	if (!error)
		entry_make(mount, parent->node, name, &status, entry);
	pthread_rwlock_unlock(&parent->node->lock);
	if (!error && held >= 0)
		retry_hold(mount->retries, parent->thread, entry->ino, steal_fd(&held));
	return error;
}

void reply_entry(fuse_req_t request, int error, const struct fuse_entry_param *entry)
{
	struct nodes *nodes = mount_of(request)->nodes;

	if (error)
		reply_status(request, error);
	else if (fuse_reply_entry(request, entry) == -ENOENT)
		nodes_forget(nodes, entry->ino, 1);
}

static void on_lookup(fuse_req_t request, fuse_ino_t parent_id, const char *name)
{
	const struct mount *mount = mount_of(request);
	/* As it stands, this tells the kernel to remember that there is no such name. */
	struct fuse_entry_param entry = { .entry_timeout = mount->timeout_s };
	struct stat status;
	auto_reached(parent);
	int error = 0;

	if (is_control_name(parent_id, name)) {
		control_folder_lookup(request, parent_id, name);
		return;
	}
	g_autofree char *catalogued = catalogued_status(mount, parent_id, name, &status);

	if (catalogued)
		entry_make(mount, nodes_find(mount->nodes, parent_id), name, &status, &entry);
	else if (!(error = reach(request, parent_id, &parent)))
		error = entry_find(&parent, name, &entry);
	reply_entry(request, error == -ENOENT ? 0 : error, &entry);
}

static void on_forget(fuse_req_t request, fuse_ino_t id, uint64_t lookups)
{
	nodes_forget(mount_of(request)->nodes, id, lookups);
	fuse_reply_none(request);
}

void add_lookup_operations(struct fuse_lowlevel_ops *operations)
{
	operations->lookup = on_lookup;
	operations->forget = on_forget;
}

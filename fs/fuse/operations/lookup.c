#include "fs/fuse/operations/lookup.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/path.h"
#include "fs/fuse/operations/caller.h"
#include "fs/fuse/operations/control_folder.h"
#include "fs/fuse/state/anchors.h"
#include "fs/fuse/state/retries.h"

enum { MAX_REPLACEMENTS = 100 }; /* of one name, during one lookup */

char *catalogued_status(const struct mount *mount, fuse_ino_t id, const char *name,
			struct stat *status)
{
	struct node *node = mount->immutable ? nodes_find(mount->nodes, id) : NULL;

	if (!node || is_outdated(mount, node))
		return NULL;
	g_autofree char *path = name ? nodes_child_path(mount->nodes, node, name)
				     : nodes_path(mount->nodes, node, 0);

	return path && read_path_attributes(mount->read_path, path, status) ? g_steal_pointer(&path)
									    : NULL;
}

char *pinned_text(const struct mount *mount, fuse_ino_t id)
{
	g_autofree char *path = catalogued_status(mount, id, NULL, &(struct stat){ 0 });

	return path ? read_path_pinned_text(mount->read_path, path) : NULL;
}

char *names_in_outage(const struct mount *mount, fuse_ino_t id, int error)
{
	bool is_outage = error == -ENOTCONN || error == -ECONNABORTED || error == -EHOSTDOWN ||
			 error == -ETIMEDOUT || error == -EIO;

	return is_outage ? pinned_text(mount, id) : NULL;
}

struct node *entry_make(const struct mount *mount, struct node *parent, const char *name,
			const struct stat *status, const struct identity *identity,
			struct fuse_entry_param *entry)
{
	struct node *node = nodes_remember(mount->nodes, parent, name, identity);

	node_told(node, status);
	*entry = (struct fuse_entry_param){
		.ino = node->id,
		.attr = owners_show(mount->owners, status),
		.attr_timeout = mount->attribute_timeout_s,
		.entry_timeout = mount->name_timeout_s,
	};
	return node;
}

struct found {
	int fd; /* or the error */
	struct file_status status;
	struct identity identity;
	bool is_peeked; /* the status may be old, so the kernel must ask before it shows it */
};

/* O_PATH alone stops short of a filesystem that is mounted when a path crosses into it, as an inner
 * export of NFS is. One that cannot be mounted shows as the empty folder that it has. */
static int cross_automount(const struct reached *parent, const char *name, int *fd,
			   struct file_status *status)
{
	int inner_fd = openat(parent->fd, name, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);

	if (inner_fd < 0)
		return 0;
	clear_fd(fd);
	*fd = inner_fd;
	return dataset_peek(parent->mount->dataset, inner_fd, status);
}

/* On NFS, opening a file that the store has takes one request, for its attributes. A lookup that
 * asked for them too would double that. With `metadata_ttl` the same goes for any file. A retry is
 * the last, so it takes no chances. */
static bool open_will_check(const struct reached *parent, const char *name,
			    const struct file_status *status)
{
	const struct mount *mount = parent->mount;

	if (!(status->filesystem.traits & FS_CLOSE_TO_OPEN) || !S_ISREG(status->stat.st_mode) ||
	    mount->immutable || retry_expected(mount->retries, parent->thread))
		return false;
	if (must_ask_server(mount, status))
		return true;
	g_autofree char *path = nodes_child_path(mount->nodes, parent->node, name);

	return path && read_path_may_defer(mount->read_path, path);
}

/* The kernel keeps a directory locked while it looks a name up there. So the root of an inner mount
 * is not asked for its attributes until that is over, in case it has stalled. */
static struct found find_name(const struct reached *parent, const char *name)
{
	const struct mount *mount = parent->mount;
	struct found found;
	auto_fd fd = checked(openat(parent->fd, name, O_PATH | O_NOFOLLOW | O_CLOEXEC));
	int error = fd < 0 ? fd : dataset_peek(mount->dataset, fd, &found.status);

	if (!error && found.status.is_automount_point)
		error = cross_automount(parent, name, &fd, &found.status);
	if (error)
		return (struct found){ .fd = error };
	found.is_peeked =
		found.status.is_mount_root || open_will_check(parent, name, &found.status);
	if (found.status.filesystem.traits & FS_REMOTE && !found.is_peeked &&
	    (error = (must_ask_server(mount, &found.status) ? dataset_fstat_afresh : dataset_fstat)(
		     mount->dataset, fd, &found.status)))
		return (struct found){ .fd = error };
	found.identity = identify(mount, fd, &found.status);
	found.fd = steal_fd(&fd);
	return found;
}

/* A lookup on NFS that waits for a rename can come back with the file that was replaced. */
static bool has_just_gone(const struct found *found)
{
	return found->fd == -ESTALE ||
	       (found->fd >= 0 && found->status.filesystem.traits & FS_CLOSE_TO_OPEN &&
		!found->status.stat.st_nlink);
}

/* The kernel retries only once, and needs that for the request which follows the lookup. */
static struct found find_living_name(const struct reached *parent, const char *name)
{
	struct found found = find_name(parent, name);

	for (int attempt = 1; attempt < MAX_REPLACEMENTS && has_just_gone(&found); attempt++) {
		clear_fd(&found.fd);
		found = find_name(parent, name);
	}
	return found;
}

/* Returns with the directory's lock shared, and with no move in it since the name was found. The
 * first attempts do not hold the lock while they wait. */
static struct found find_name_and_lock(const struct reached *parent, const char *name)
{
	struct node *directory = parent->node;

	for (int attempt = 0; attempt < 2; attempt++) {
		uint64_t move_count = directory->move_count;
		struct found found = find_living_name(parent, name);

		pthread_rwlock_rdlock(&directory->lock);
		if (directory->move_count == move_count)
			return found;
		pthread_rwlock_unlock(&directory->lock);
		clear_fd(&found.fd);
	}
	pthread_rwlock_rdlock(&directory->lock);
	return find_living_name(parent, name);
}

/* One would keep an inner filesystem from being unmounted. */
static bool needs_anchor(const struct mount *mount, const struct identity *identity,
			 const struct stat *status)
{
	return S_ISDIR(identity->type) && !identity->is_unique && !mount->immutable &&
	       status->st_dev == dataset_device(mount->dataset);
}

int entry_find(const struct reached *parent, const char *name, struct fuse_entry_param *entry)
{
	const struct mount *mount = parent->mount;
	struct found found = find_name_and_lock(parent, name);
	auto_fd fd = found.fd;

	if (fd >= 0 && S_ISDIR(found.identity.type)) {
		uint64_t known_id = nodes_id_of(mount->nodes, parent->node, name);

		if (has_removed_number(mount, known_id, &found.status))
			nodes_drop_name(mount->nodes, parent->node, name);
		else
			accept_renumbering(mount, known_id, fd, &found.status, &found.identity);
	}
	if (fd >= 0)
		entry_make(mount, parent->node, name, &found.status.stat, &found.identity, entry);
	else if (fd == -ENOENT)
		nodes_drop_name(mount->nodes, parent->node, name);
	pthread_rwlock_unlock(&parent->node->lock);
	if (fd < 0) {
		retry_end(mount->retries, parent->thread);
		return fd;
	}

	if (needs_anchor(mount, &found.identity, &found.status.stat))
		anchors_keep(mount->anchors, entry->ino, fd);

	if (found.is_peeked)
		entry->attr_timeout = 0;
	/* A hold that outlasts its system call would have a removed file linger under a hidden
	 * name. */
	if (retry_expected(mount->retries, parent->thread) &&
	    (!(found.status.filesystem.traits & FS_HIDES_REMOVED) ||
	     retry_is_of_open(mount->retries, parent->thread)))
		retry_hold(mount->retries, parent->thread, entry->ino,
			   S_ISDIR(found.identity.type) ? 0
							: parent->node->id << 32 | g_str_hash(name),
			   steal_fd(&fd));
	return 0;
}

static struct identity listed_identity(const struct mount *mount, const struct listed_file *file)
{
	return mount->immutable ? identity_by_name(mount, file->stat.st_mode) : file->identity;
}

/* A directory that was found in a listing gets its anchor when it is first used. */
static bool has_anchor(fuse_req_t request, const struct node *directory)
{
	struct anchors *anchors = mount_of(request)->anchors;
	auto_reached(reached);

	if (anchors_have(anchors, directory->id))
		return true;
	if (reach(request, directory->id, &reached))
		return false;
	anchors_keep(anchors, directory->id, reached.fd);
	return true;
}

/* A thread that has been refused a node needs more than the answer that led it there. */
struct listing *listing_for(fuse_req_t request, struct node *directory, int mask,
			    enum listing_need need)
{
	const struct mount *mount = mount_of(request);

	if (!directory || !listings_answer(listings_of(mount)) || is_outdated(mount, directory) ||
	    retry_expected(mount->retries, fuse_req_ctx(request)->pid))
		return NULL;
	g_autofree char *path = nodes_path(mount->nodes, directory, 0);
	owned(listing) listing = path ? listings_get(listings_of(mount), path, need) : NULL;

	if (!listing || !caller_surely_may(request, &listing->folder.stat, mask))
		return NULL;
	struct identity identity = listed_identity(mount, &listing->folder);

	if (directory->id != ROOT_NODE_ID &&
	    (!nodes_match(mount->nodes, directory->id, &identity) ||
	     (needs_anchor(mount, &identity, &listing->folder.stat) &&
	      !has_anchor(request, directory))))
		return NULL;
	return g_steal_pointer(&listing);
}

static double listed_timeout_s(const struct mount *mount, const struct listing *listing)
{
	return listing_left_ns(listing) ? time_left_s(mount->name_timeout_s, listing->asked_ns) : 0;
}

/* Where the listing contradicts what the kernel was told, either may be the older. And an open file
 * is watched, so its attributes may be newer than the listing's. */
static bool knows_better(const struct mount *mount, struct node *node,
			 const struct listed_file *file)
{
	struct identity identity = file ? listed_identity(mount, file) : (struct identity){ 0 };

	return !file || !nodes_match(mount->nodes, node->id, &identity) ||
	       (!mount->immutable && (!node_was_told(node, &file->stat) ||
				      (S_ISREG(node->type) && node->descriptor_count)));
}

int entry_from_listing(const struct mount *mount, struct node *parent, struct listing *listing,
		       const char *name, struct fuse_entry_param *entry)
{
	const struct listed_file *file = NULL;
	int error = listing_find(listing, name, &file);

	if (error == -EAGAIN)
		return error;
	pthread_rwlock_rdlock(&parent->lock);
	struct node *known = nodes_find_and_hold(mount->nodes, parent, name);
	double left_s = listed_timeout_s(mount, listing);

	if (left_s <= 0 || (known && knows_better(mount, known, file))) {
		error = -EAGAIN;
	} else if (file) {
		struct identity identity = listed_identity(mount, file);

		entry_make(mount, parent, name, &file->stat, &identity, entry);
	}
	pthread_rwlock_unlock(&parent->lock);
	if (known)
		nodes_forget(mount->nodes, known->id, 1);
	if (error != -EAGAIN)
		entry->entry_timeout = entry->attr_timeout = left_s;
	return error;
}

double listed_status(fuse_req_t request, struct node *node, struct stat *status)
{
	const struct mount *mount = mount_of(request);
	g_autofree char *path = node && listings_answer(listings_of(mount))
					? nodes_path(mount->nodes, node, 0)
					: NULL;

	if (!path)
		return 0;
	/* The top folder is in no listing but its own. */
	g_autofree char *folder = g_strndup(path, path_folder_length(path));
	owned(listing) listing = listings_get(listings_of(mount), folder, LISTING_AT_HAND);

	if (!listing)
		return 0;
	const struct listed_file *file = &listing->folder;

	if (*path &&
	    (listing_find(listing, path_name(path), &file) || knows_better(mount, node, file)))
		return 0;
	*status = file->stat;
	return listed_timeout_s(mount, listing);
}

void reply_entry(fuse_req_t request, int error, const struct fuse_entry_param *entry)
{
	struct nodes *nodes = mount_of(request)->nodes;

	if (error)
		reply_status(request, error);
	else if (fuse_reply_entry(request, entry) == -ENOENT)
		nodes_forget(nodes, entry->ino, 1);
}

/* NFS believes a name, present or missing, until it sees the folder change. So its answers are as
 * old as the last check of the folder, whose time this gives. */
static int check_folder(struct reached *folder, int64_t *checked_ns)
{
	const struct mount *mount = folder->mount;
	int64_t now_ns = monotonic_ns();

	*checked_ns = folder->node->checked_ns;
	if (*checked_ns && time_left_s(mount->name_timeout_s / 2, *checked_ns) > 0)
		return 0;
	int error = dataset_fstat_afresh(mount->dataset, folder->fd, &folder->status);

	if (!error)
		folder->node->checked_ns = *checked_ns = now_ns;
	return error;
}

static int look_up(fuse_req_t request, fuse_ino_t parent_id, const char *name,
		   struct fuse_entry_param *entry)
{
	const struct mount *mount = mount_of(request);
	struct node *directory = nodes_find(mount->nodes, parent_id);
	struct stat status;
	g_autofree char *catalogued = catalogued_status(mount, parent_id, name, &status);

	if (catalogued) {
		struct identity identity = identity_by_name(mount, status.st_mode);

		entry_make(mount, directory, name, &status, &identity, entry);
		return 0;
	}
	owned(listing) listing = listing_for(request, directory, X_OK, LISTING_FOR_NAME);
	int error = listing ? entry_from_listing(mount, directory, listing, name, entry) : -EAGAIN;

	if (error != -EAGAIN)
		return error;
	int64_t asked_ns = monotonic_ns();
	auto_reached(parent);

	error = reach(request, parent_id, &parent)
			?: caller_confirm_rights(request, parent.fd, &parent.status.stat, X_OK);
	int64_t checked_ns = asked_ns;

	if (!error && must_ask_server(mount, &parent.status))
		error = check_folder(&parent, &checked_ns);
	error = error ?: entry_find(&parent, name, entry);
	entry->entry_timeout = time_left_s(mount->name_timeout_s, checked_ns);
	entry->attr_timeout = time_left_s(entry->attr_timeout, asked_ns);
	return error;
}

static void on_lookup(fuse_req_t request, fuse_ino_t parent_id, const char *name)
{
	const struct mount *mount = mount_of(request);
	/* With no node, this tells the kernel to remember that there is no such name. */
	struct fuse_entry_param entry = { 0 };
	int64_t began_ns = monotonic_ns();

	if (is_control_name(parent_id, name)) {
		control_folder_lookup(request, parent_id, name);
		return;
	}
	int error = look_up(request, parent_id, name, &entry);

	/* That must not outlast the arrival of a dataset. */
	if (error && parent_id == ROOT_NODE_ID)
		entry.entry_timeout = MIN(entry.entry_timeout, FRESHNESS_S);
	g_autofree char *names = names_in_outage(mount, parent_id, error);
	g_autofree char *sought = names ? g_strconcat("/", name, "/", NULL) : NULL;

	/* The dataset is to be asked again once it is back. */
	if (names && !strstr(names, sought)) {
		error = -ENOENT;
		entry.entry_timeout = 0;
	}
	struct node *node = error ? NULL : nodes_find(mount->nodes, entry.ino);
	int64_t waited_ns = monotonic_ns() - began_ns;

	if (node)
		node->lookup_ns = MAX(waited_ns, 1);
	read_path_looked_up(mount->read_path, fuse_req_ctx(request)->pid, waited_ns);
	reply_entry(request, error == -ENOENT ? 0 : error, &entry);
}

static void on_forget(fuse_req_t request, fuse_ino_t id, uint64_t lookups)
{
	if (is_control_id(id))
		control_folder_forget(id);
	else
		nodes_forget(mount_of(request)->nodes, id, lookups);
	fuse_reply_none(request);
}

void add_lookup_operations(struct fuse_lowlevel_ops *operations)
{
	operations->lookup = on_lookup;
	operations->forget = on_forget;
}

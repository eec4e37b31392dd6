#include "fs/fuse/operations/open.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/fuse/files/locks.h"
#include "fs/fuse/files/page_cache.h"
#include "fs/fuse/files/written.h"
#include "fs/fuse/operations/caller.h"
#include "fs/fuse/operations/control_folder.h"
#include "fs/fuse/operations/lookup.h"
#include "fs/fuse/state/follower.h"
#include "fs/fuse/state/slow_requests.h"
#include "optimizer/prefetch/populate.h"

/* The kernel's mark on the open that execve(2) makes. */
#define OPEN_TO_EXECUTE 0x20

/* Appending is decided for each write, and O_DIRECT would bind us to its alignment. */
static int passed_flags(const struct mount *mount, int flags)
{
	return (flags & (O_ACCMODE | O_SYNC | O_DSYNC | O_NOATIME)) |
	       (mount->flags & MS_NOATIME ? O_NOATIME : 0);
}

static bool reads(int flags)
{
	return (flags & O_ACCMODE) != O_WRONLY;
}

static bool writes(int flags)
{
	return (flags & O_ACCMODE) != O_RDONLY;
}

/* When a request came. */
struct asking {
	int64_t real_ns, monotonic_ns, ttl_deadline_ns;
};

/* Makes the handle, and takes over the descriptor. */
static void serve(struct reached *opened, struct asking asking, struct fuse_file_info *file)
{
	const struct mount *mount = opened->mount;
	struct handle *handle = handle_new(mount, opened->node, steal_fd(&opened->fd));
	struct opening opening = {
		.path = opened->path,
		.fd = handle->fd,
		.status = &opened->status,
		.is_deferred = opened->is_deferred,
		.is_writable = writes(file->flags),
		.is_cached = !(file->flags & O_DIRECT),
		.thread = opened->thread,
		.began_ns = asking.monotonic_ns,
		.lookup_ns = atomic_exchange(&opened->node->lookup_ns, 0),
	};

	handle->is_deferred = opened->is_deferred;
	handle->access_mode = file->flags & O_ACCMODE;
	handle->traits = opened->status.filesystem.traits;
	handle->opened_stamp = opened->status.stamp;
	struct version version =
		handle_take_version(mount, handle, &opened->status, asking.real_ns);

	if (reads(file->flags))
		handle->reader = file_reader_open(mount->read_path, &opening);
	/* A FLUSH reports late write errors and drops locks. Most readers are spared the trip. */
	handle->flushed = writes(file->flags) || opened->node->ever_locked ||
			  file_reader_needs_flush(handle->reader);
	handle_publish(mount, handle, &version, file);
}

static int confirm_rights(fuse_req_t request, const struct reached *opened, int flags)
{
	int mask = reads(flags) * R_OK | (writes(flags) || flags & O_TRUNC) * W_OK;

	return caller_confirm_rights(request, opened->fd, &opened->status.stat,
				     flags & OPEN_TO_EXECUTE ? X_OK : mask);
}

/* The dataset is given O_TRUNC itself, since some filesystems overwrite a file in no other way. So
 * the inode is first found and judged without opening it. The open is the caller's, to clear set-ID
 * bits. */
static int open_truncated(fuse_req_t request, fuse_ino_t id, int flags, struct reached *opened)
{
	const struct mount *mount = mount_of(request);
	auto_caller(caller);
	int error = reach_and_open(request, id, O_PATH, opened)
			    ?: confirm_rights(request, opened, flags);

	if (error)
		return error;
	announce_write(mount, opened->node);
	if ((error = caller_enter(&caller, request)))
		return error;
	opened->node->sure_size_bytes = 0;
	written_forget(mount->written, id);
	error = reopen_reached(opened, passed_flags(mount, flags) | O_TRUNC);
	note_change(mount, opened->node);
	return error == -ENOENT ? -ESTALE : error;
}

/* Opening is a round trip on a share, and the store may have all that the caller will read. */
static int open_or_defer(fuse_req_t request, fuse_ino_t id, int flags, struct reached *opened)
{
	const struct mount *mount = mount_of(request);
	struct node *node =
		writes(flags) || flags & OPEN_TO_EXECUTE ? NULL : nodes_find(mount->nodes, id);
	g_autofree char *path = node && dataset_traits(mount->dataset) & FS_REMOTE
					? nodes_path(mount->nodes, node, 0)
					: NULL;

	if (!path || !read_path_may_defer(mount->read_path, path))
		return reach_and_open(request, id, passed_flags(mount, flags), opened);
	int error = reach_and_open(request, id, O_PATH, opened);

	if (error)
		return error;
	opened->is_deferred = opened->path && read_path_defers(mount->read_path, opened->path,
							       opened->fd, &opened->status);
	if (opened->is_deferred)
		return 0;
	/* A client checks the name as it opens by it, which it would not through /proc. */
	auto_reached(named);

	if (opened->path && !reach_and_open(request, id, passed_flags(mount, flags), &named)) {
		reached_clear(opened);
		*opened = named;
		named = (struct reached){ .fd = -1 };
		return 0;
	}
	error = reopen_reached(opened, passed_flags(mount, flags));
	return error == -ENOENT ? -ESTALE : error;
}

static int open_in_dataset(fuse_req_t request, fuse_ino_t id, int flags, bool is_late,
			   struct reached *opened)
{
	const struct mount *mount = mount_of(request);

	if (writes(flags) || flags & O_TRUNC)
		follower_catch_up(mount->follower);
	int error = (flags & O_TRUNC ? open_truncated : open_or_defer)(request, id, flags, opened);

	if (error == -EPERM && (flags & (O_APPEND | O_TRUNC)) == O_APPEND) /* an append-only file */
		error = reach_and_open(request, id, passed_flags(mount, flags) | O_APPEND, opened);
	/* The kernel goes by our own mount's flag, which cannot speak for every inner one. */
	if (!error && flags & OPEN_TO_EXECUTE && opened->status.filesystem.traits & FS_NOEXEC)
		error = -EACCES;
	if (!error && !(flags & O_TRUNC) && !is_late)
		error = confirm_rights(request, opened, flags);
	if (error)
		return error;
	/* Otherwise new bytes would be read up to the old size. This waits for no page. */
	if (node_told(opened->node, &opened->status.stat))
		fuse_lowlevel_notify_inval_inode(mount->session, id, -1, 0);
	else if (!opened->node->descriptor_count)
		opened->node->sure_size_bytes = opened->status.stamp.size_bytes;
	return 0;
}

/* A late open is a stand-in's. Whoever has that descriptor by now needs no rights of their own. */
static int open_file(fuse_req_t request, fuse_ino_t id, bool is_late, struct fuse_file_info *file)
{
	const struct mount *mount = mount_of(request);
	struct asking asking = { realtime_ns(), monotonic_ns(), ttl_deadline_ns(mount) };
	auto_reached(opened);
	int error = 0;

	if (mount->read_only && (writes(file->flags) || file->flags & O_TRUNC))
		return -EROFS;
	if (!(file->flags & OPEN_TO_EXECUTE))
		opened.path = catalogued_status(mount, id, NULL, &opened.status.stat);
	if (opened.path) {
		opened.status.stamp = stamp_of(&opened.status.stat);
		opened.mount = mount;
		opened.thread = fuse_req_ctx(request)->pid;
		opened.node = nodes_find(mount->nodes, id);
	} else {
		error = open_in_dataset(request, id, file->flags, is_late, &opened);
	}
	if (error)
		return error;
	serve(&opened, asking, file);
	if (file->flags & O_TRUNC)
		handle_begin_writing(mount, handle_of(file), asking.ttl_deadline_ns);
	return 0;
}

static int open_folder(fuse_req_t request, fuse_ino_t id, bool is_late, struct fuse_file_info *file)
{
	const struct mount *mount = mount_of(request);
	struct node *node = nodes_find(mount->nodes, id);
	owned(listing) listing = is_late ? NULL : listing_for(request, node, R_OK, LISTING_FOR_ALL);
	struct version version = listing_version(mount, node);

	if (listing) {
		struct handle *handle = handle_new(mount, node, -1);

		handle->is_stand_in = true;
		handle_publish(mount, handle, has_long_ttl(mount) ? &version : NULL, file);
		return 0;
	}
	auto_reached(directory);
	int quietly = mount->flags & (MS_NOATIME | MS_NODIRATIME) ? O_NOATIME : 0;
	int error = reach_and_open(request, id, O_RDONLY | O_DIRECTORY | quietly, &directory);

	if (!error && !is_late)
		error = caller_confirm_rights(request, directory.fd, &directory.status.stat, R_OK);
	g_autofree char *names = names_in_outage(mount, id, error);

	if (names) {
		struct handle *handle = handle_new(mount, NULL, -1);

		handle->contents = g_bytes_new(names, strlen(names) + 1);
		handle_publish(mount, handle, NULL, file);
		return 0;
	}
	if (!error)
		handle_publish(mount, handle_new(mount, directory.node, steal_fd(&directory.fd)),
			       has_long_ttl(mount) && !is_late ? &version : NULL, file);
	return error;
}

int open_handle_of(fuse_req_t request, const struct fuse_file_info *file, struct handle **result)
{
	struct handle *handle = handle_of(file), *none = NULL;

	if (handle->is_stand_in && !handle->real) {
		struct fuse_file_info real = { .flags = file->flags };
		int error = S_ISDIR(handle->node->type)
				    ? open_folder(request, handle->node->id, true, &real)
				    : open_file(request, handle->node->id, true, &real);

		if (error)
			return error;
		if (!atomic_compare_exchange_strong(&handle->real, &none, handle_of(&real)))
			handle_close(mount_of(request), handle_of(&real));
	}
	*result = handle->is_stand_in ? handle->real : handle;
	return 0;
}

/* NULL if the dataset that had the node has gone. */
static struct node *find_present(const struct mount *mount, fuse_ino_t id)
{
	struct node *node = nodes_find(mount->nodes, id);

	return node && !is_outdated(mount, node) && !dataset_is_away(mount->dataset) ? node : NULL;
}

/* With `immutable`, a second open would learn nothing. But the dataset has to say whether a file
 * may be executed, and one that may be populated needs a FLUSH. */
static bool open_stand_in(const struct mount *mount, fuse_ino_t id, struct fuse_file_info *file)
{
	if (!mount->immutable || file->flags & (O_ACCMODE | O_TRUNC | O_DIRECT | OPEN_TO_EXECUTE))
		return false;
	struct node *node = find_present(mount, id);
	struct version version = immutable_version(mount);

	return node && node->told_size_bytes < LEAST_POPULATED_FILE_BYTES &&
	       handle_publish_stand_in(mount, node, &version, file);
}

static void on_open(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
	if (is_control_id(id)) {
		control_folder_open(request, id, file);
		return;
	}
	const struct mount *mount = mount_of(request);
	int error = 0;

	if (page_cache_is_barrier(request, file->flags)) {
		/* It has no FLUSH, which would keep a killed daemon from closing it. */
		handle_publish(mount, handle_new(mount, NULL, -1), NULL, file);
		file->keep_cache = true;
	} else if (!open_stand_in(mount, id, file)) {
		error = open_file(request, id, false, file);
	}
	if (error)
		reply_status(request, error);
	else
		reply_handle(request, file);
}

static void on_opendir(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
	if (is_control_id(id)) {
		control_folder_open(request, id, file);
		return;
	}
	const struct mount *mount = mount_of(request);
	struct node *node = find_present(mount, id);
	struct version version = listing_version(mount, node);
	int error = node && handle_publish_stand_in(mount, node, &version, file)
			    ? 0
			    : open_folder(request, id, false, file);

	if (error) {
		reply_status(request, error);
		return;
	}
	g_autofree char *path = node ? nodes_path(mount->nodes, node, 0) : NULL;

	if (path)
		read_path_listed(mount->read_path, path);
	/* If the cache is lost halfway, a share's offsets hold only in the listing that filled it.
	 */
	if (handle_of(file)->is_stand_in)
		handle_of(file)->listing = listing_for(request, node, 0, LISTING_AT_HAND);
	file->cache_readdir = has_long_ttl(mount) && handle_of(file)->node;
	reply_handle(request, file);
}

/* `name` is NULL for O_TMPFILE. */
static int create_as_caller(fuse_req_t request, int parent_fd, const char *name, mode_t mode,
			    int flags)
{
	int passed = passed_flags(mount_of(request), flags) | O_CLOEXEC;
	auto_caller(caller);

	mode = caller_creation_mode(request, parent_fd, mode);
	passed |= name ? (flags & O_TRUNC) | O_CREAT | O_EXCL : flags & (O_TMPFILE | O_EXCL);
	int fd = caller_enter_to_create(&caller, request)
			 ?: checked(openat(parent_fd, name ?: ".", passed, mode));

	/* The name appeared behind our back, and could be anything: let the kernel look again. */
	return fd == -EEXIST && !(flags & O_EXCL) ? -ESTALE : fd;
}

static int create_file(fuse_req_t request, fuse_ino_t parent_id, const char *name, mode_t mode,
		       struct fuse_file_info *file, struct fuse_entry_param *entry)
{
	const struct mount *mount = mount_of(request);
	struct asking asking = { realtime_ns(), monotonic_ns(), ttl_deadline_ns(mount) };
	auto_reached(parent);
	auto_reached(created);
	int error = reach_to_change(request, parent_id, &parent);

	if (error)
		return error;
	if ((file->flags & O_TMPFILE) == O_TMPFILE)
		name = NULL;
	created.fd = create_as_caller(request, parent.fd, name, mode, file->flags);
	note_change(mount, parent.node);
	if (created.fd < 0)
		return created.fd;
	created.path = name ? nodes_child_path(mount->nodes, parent.node, name) : NULL;
	owners_note_arrival(mount->owners, parent.fd, name, created.path);
	error = sync_if_asked(&parent)
			?: dataset_fstat(mount->dataset, created.fd, &created.status);
	if (error)
		return error;
	struct identity identity = identify(mount, created.fd, &created.status);

	created.mount = mount;
	created.thread = parent.thread;
	created.node = entry_make(mount, parent.node, name, &created.status.stat, &identity, entry);
	created.node->was_created = true;
	serve(&created, asking, file);
	handle_begin_writing(mount, handle_of(file), asking.ttl_deadline_ns);
	return 0;
}

/* Also O_TMPFILE: see session_process(). */
static void on_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
		      struct fuse_file_info *file)
{
	const struct mount *mount = mount_of(request);
	struct fuse_entry_param entry = { 0 };
	int error = create_file(request, parent, name, mode, file, &entry);

	if (error) {
		reply_status(request, error);
	} else if (fuse_reply_create(request, &entry, file) == -ENOENT) {
		handle_close(mount, handle_of(file));
		nodes_forget(mount->nodes, entry.ino, 1);
	}
}

/* Closing a duplicate has a network filesystem send its writes and say how they went. */
static void on_flush(fuse_req_t request, fuse_ino_t id G_GNUC_UNUSED, struct fuse_file_info *file)
{
	struct handle *handle = handle_of(file);
	int duplicate = handle->changing ? fcntl(handle->fd, F_DUPFD_CLOEXEC, 0) : -1;
	int error = duplicate < 0 ? 0 : checked(close(duplicate));

	if (handle->changing)
		handle_end_writing(mount_of(request), handle, duplicate < 0 ? -EMFILE : error);
	handle->was_flushed = true;
	if (handle->reader)
		file_reader_flush(handle->reader);
	locks_flush(request, handle, file->lock_owner, error);
}

static int write_back_and_close(struct slow_request *slow, void *data)
{
	const struct mount *mount = slow_request_mount(slow);
	struct handle *handle = *(struct handle **)data;

	page_cache_write_back(mount, handle->node, true, handle->locker);
	handle_close(mount, handle);
	return 0;
}

/* A lock that ends here has had no FLUSH, or one that wrote back only its own file. */
static void on_release(fuse_req_t request, fuse_ino_t id G_GNUC_UNUSED, struct fuse_file_info *file)
{
	const struct mount *mount = mount_of(request);
	struct handle *handle = handle_of(file);

	handle->is_closing = true;
	if (handle->locks_linger && handles_are_mappable(mount)) {
		slow_request_start(request, write_back_and_close,
				   g_memdup2(&handle, sizeof(handle)));
		return;
	}
	handle_close(mount, handle);
	reply_status(request, 0);
}

void add_open_operations(struct fuse_lowlevel_ops *operations)
{
	operations->open = on_open;
	operations->opendir = on_opendir;
	operations->create = on_create;
	operations->flush = on_flush;
	operations->release = on_release;
	operations->releasedir = on_release;
}

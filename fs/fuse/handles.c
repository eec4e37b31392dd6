#include "fs/fuse/handles.h"

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/fuse/locks.h"

#define LONGEST_WRITE_NS (60 * NS_PER_S)

struct handles {
	pthread_mutex_t lock;
	GQueue open;
};

/* A write sets the times as it begins, and may then go on for long. Seeking for data takes the
 * inode's lock on the usual local filesystems, and so waits for its end. */
static void await_writes(int fd)
{
	lseek(fd, 0, SEEK_DATA);
}

struct version version_of(int fd, const struct stat *status, int64_t asked_ns)
{
	struct stamp stamp = stamp_of(status);
	bool settled = !stamp_unsettled_ns(&stamp, asked_ns);

	if (settled && fd >= 0 && stamp.ctime_ns > asked_ns - LONGEST_WRITE_NS)
		await_writes(fd);
	return (struct version){ stamp, settled };
}

static bool vouches_for(const struct version *cached, const struct version *now)
{
	return cached->settled && stamp_equal(&cached->stamp, &now->stamp);
}

struct handles *handles_new(void)
{
	struct handles *handles = g_new(struct handles, 1);

	*handles = (struct handles){ .lock = PTHREAD_MUTEX_INITIALIZER };
	return handles;
}

void handles_free(const struct mount *mount)
{
	while (mount->handles->open.head)
		handle_close(mount, mount->handles->open.head->data);
	g_free(mount->handles);
}

struct handle *handle_new(const struct mount *mount, struct node *node, int fd)
{
	struct handle *handle = g_new0(struct handle, 1);

	handle->node = node;
	handle->fd = fd;
	handle->references = 1;
	handle->place_in_mount.data = handle->place_in_node.data = handle;
	if (node)
		nodes_hold(mount->nodes, node);
	return handle;
}

void handle_publish(const struct mount *mount, struct handle *handle, const struct version *version,
		    struct fuse_file_info *file)
{
	struct node *node = handle->node;

	file->fh = (uintptr_t)handle;
	guard(&mount->handles->lock);
	g_queue_push_tail_link(&mount->handles->open, &handle->place_in_mount);
	if (node)
		g_queue_push_tail_link(&node->handles, &handle->place_in_node);
	if (!node || !version)
		return;
	/* Otherwise the node must wait for the close to learn this version: the kernel empties the
	 * cache only after our reply, and another open could overtake that. */
	if (!node->ever_opened)
		node->cached = *version;
	node->ever_opened = true;
	handle->version = *version;
	file->keep_cache = vouches_for(&node->cached, version);
}

static void withdraw(struct handles *handles, struct handle *handle)
{
	guard(&handles->lock);
	g_queue_unlink(&handles->open, &handle->place_in_mount);
	if (!handle->node)
		return;
	g_queue_unlink(&handle->node->handles, &handle->place_in_node);
	if (handle->version.settled)
		handle->node->cached = handle->version;
}

void handle_close(const struct mount *mount, struct handle *handle)
{
	locks_release(mount, handle);
	withdraw(mount->handles, handle);
	handle_return(mount, handle);
}

void reply_handle(fuse_req_t request, const struct fuse_file_info *file)
{
	const struct mount *mount = mount_of(request);

	if (fuse_reply_open(request, file) == -ENOENT)
		handle_close(mount, handle_of(file));
}

struct handle *handle_borrow(const struct mount *mount, struct node *node)
{
	guard(&mount->handles->lock);
	struct handle *handle = g_queue_peek_head(&node->handles);

	if (!handle || handle->fd < 0)
		return NULL;
	handle_hold(handle);
	return handle;
}

void handle_return(const struct mount *mount, struct handle *handle)
{
	if (--handle->references)
		return;
	if (handle->served)
		engine_close(mount->engine, handle->served);
	clear_fd(&handle->fd);
	if (handle->node)
		nodes_forget(mount->nodes, handle->node->id, 1);
	g_bytes_unref(handle->contents);
	g_free(handle);
}

GPtrArray *handles_borrow_readers(const struct mount *mount)
{
	GPtrArray *readers = g_ptr_array_new();

	guard(&mount->handles->lock);
	for (const GList *place = mount->handles->open.head; place; place = place->next) {
		struct handle *handle = place->data;

		if (handle->served) {
			handle_hold(handle);
			g_ptr_array_add(readers, handle);
		}
	}
	return readers;
}

bool handle_has_lingering_peer(const struct mount *mount, const struct handle *handle)
{
	guard(&mount->handles->lock);
	for (const GList *place = handle->node->handles.head; place; place = place->next) {
		struct handle *peer = place->data;

		if (peer != handle && peer->locks_linger)
			return true;
	}
	return false;
}

bool handle_is_current(const struct mount *mount, const struct handle *handle,
		       const struct version *version)
{
	guard(&mount->handles->lock);
	return vouches_for(&handle->version, version);
}

void handle_set_version(const struct mount *mount, struct handle *handle,
			const struct version *version)
{
	guard(&mount->handles->lock);
	handle->version = *version;
}

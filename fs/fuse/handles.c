#include "fs/fuse/handles.h"

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/dataset/writers.h"
#include "fs/fuse/locks.h"

/* Up to so many open files are all watched, which takes about half a per cent of a core. */
enum { WATCHED_FREELY = 1024 };

/* Hits in the cache are not seen, so a file that seems idle may be in use. It has to be idle twice
 * as long after each time that it was woken, and longer the more of it there is to lose. */
#define FIRST_IDLE_NS (4 * NS_PER_S)
#define IDLE_NS_FOR_A_TRANSFER (10 * NS_PER_MS)
enum { MAX_DOUBLINGS = 10 };

struct handles {
	pthread_mutex_t lock;
	GQueue open, watched;
};

static bool vouches_for(const struct version *cached, const struct version *now)
{
	return stamp_equal(&cached->stamp, &now->stamp) &&
	       cached->false_stamps == now->false_stamps &&
	       (cached->trusted_until_ns == INT64_MAX || realtime_ns() < cached->trusted_until_ns);
}

/* A write that cannot be waited for is given as long again as it has had. */
static int64_t trusted_until_ns(int fd, const struct file_status *status, int64_t asked_ns)
{
	if (stamp_unsettled_ns(&status->stamp, asked_ns))
		return 0;
	if (writers_await(fd, status, asked_ns) == WRITERS_NONE)
		return INT64_MAX;
	return asked_ns + MAX(asked_ns - status->stamp.ctime_ns, NS_PER_S / 4);
}

static struct version known_version(struct handles *handles, const struct handle *handle)
{
	guard(&handles->lock);
	return handle->is_watched ? handle->version : handle->node->cached;
}

struct version handle_take_version(const struct mount *mount, const struct handle *handle,
				   const struct file_status *status, int64_t asked_ns)
{
	struct version version = { .trusted_until_ns = INT64_MAX,
				   .false_stamps = engine_false_stamps(mount->engine) };

	if (mount->immutable)
		return version;
	struct version known = known_version(mount->handles, handle);

	version.stamp = status->stamp;
	if (vouches_for(&known, &version))
		return known;
	version.trusted_until_ns = trusted_until_ns(handle->fd, status, asked_ns);
	return version;
}

static void set_watched(struct handles *handles, struct handle *handle, bool is_watched)
{
	if (is_watched && !handle->is_watched)
		g_queue_push_tail_link(&handles->watched, &handle->place_in_watched);
	if (!is_watched && handle->is_watched)
		g_queue_unlink(&handles->watched, &handle->place_in_watched);
	handle->is_watched = is_watched;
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
	handle->place_in_watched.data = handle;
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
	node->last_used_ns = monotonic_ns();
	handle->version = *version;
	set_watched(mount->handles, handle, handle->served);
	file->keep_cache = vouches_for(&node->cached, version);
}

static void withdraw(struct handles *handles, struct handle *handle)
{
	guard(&handles->lock);
	g_queue_unlink(&handles->open, &handle->place_in_mount);
	if (!handle->node)
		return;
	g_queue_unlink(&handle->node->handles, &handle->place_in_node);
	set_watched(handles, handle, false);
	if (handle->version.trusted_until_ns)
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

static GPtrArray *borrow_deferred(const struct mount *mount, struct node *node)
{
	GPtrArray *deferred = g_ptr_array_new();
	guard(&mount->handles->lock);

	for (const GList *place = node->handles.head; place; place = place->next) {
		if (((struct handle *)place->data)->is_deferred) {
			handle_hold(place->data);
			g_ptr_array_add(deferred, place->data);
		}
	}
	return deferred;
}

void handles_open_deferred(const struct mount *mount, struct node *node)
{
	g_autoptr(GPtrArray) deferred = borrow_deferred(mount, node);

	for (unsigned i = 0; i < deferred->len; i++) {
		handle_open_fd(deferred->pdata[i]);
		handle_return(mount, deferred->pdata[i]);
	}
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

GPtrArray *handles_borrow_for_visits(const struct mount *mount)
{
	GPtrArray *due = g_ptr_array_new();

	guard(&mount->handles->lock);
	for (const GList *place = mount->handles->watched.head; place; place = place->next) {
		struct handle *handle = place->data;

		if (!atomic_exchange(&handle->awaits_visit, true)) {
			handle_hold(handle);
			g_ptr_array_add(due, handle);
		}
	}
	return due;
}

/* If this misses the flag, the request's pages were in the cache before it is emptied. */
void handles_note_transfer(const struct mount *mount, struct node *node)
{
	node->transfer_count++;
	node->last_used_ns = monotonic_ns();
	if (!node->has_dormant_handle)
		return;
	guard(&mount->handles->lock);
	node->wake_count += atomic_exchange(&node->has_dormant_handle, false);
	for (const GList *place = node->handles.head; place; place = place->next) {
		struct handle *handle = place->data;

		set_watched(mount->handles, handle, handle->served);
	}
}

bool handle_try_dormancy(const struct mount *mount, struct handle *handle)
{
	struct node *node = handle->node;
	int64_t needed_ns = (FIRST_IDLE_NS << MIN(node->wake_count, MAX_DOUBLINGS)) +
			    node->transfer_count * IDLE_NS_FOR_A_TRANSFER;

	if (monotonic_ns() - node->last_used_ns < needed_ns)
		return false;
	guard(&mount->handles->lock);
	if (!handle->is_watched || mount->handles->open.length <= WATCHED_FREELY)
		return false;
	node->has_dormant_handle = true;
	set_watched(mount->handles, handle, false);
	return true;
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

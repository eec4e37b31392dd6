#include "fs/fuse/files/handles.h"

#include <fcntl.h>
#include <linux/fuse.h>

#include "fs/base/cleanup.h"
#include "fs/dataset/writers.h"
#include "fs/fuse/files/locks.h"
#include "fs/fuse/files/twins.h"
#include "fs/fuse/files/written.h"

/* Up to so many open files are all watched, which takes about half a per cent of a core. */
enum { WATCHED_FREELY = 1024 };

/* Hits in the cache are not seen, so a file that seems idle may be in use. It has to be idle twice
 * as long after each time that it was woken, and longer the more of it there is to lose. */
#define FIRST_IDLE_NS (4 * NS_PER_S)
#define IDLE_NS_FOR_A_TRANSFER (10 * NS_PER_MS)
enum { MAX_DOUBLINGS = 10 };

/* FOPEN_NOFLUSH, from Linux 5.16. An older kernel ignores it. */
#define OPENED_WITHOUT_FLUSH (1U << 5)

struct handles {
	struct mutex lock;
	GQueue open, watched;
	atomic_uint mappable_count;
};

bool version_vouches_for(const struct version *cached, const struct version *now)
{
	if (cached->until_ns)
		return monotonic_ns() < cached->until_ns &&
		       stamp_is_akin(&cached->stamp, &now->stamp);
	return cached->is_trusted && now->is_trusted && stamp_equal(&cached->stamp, &now->stamp) &&
	       cached->false_stamps == now->false_stamps;
}

/* With FS_BY_NAME, a handle that was opened under another stamp may be reading an earlier file of
 * that name into the node's cache. */
static bool may_mix_files(struct handles *handles, const struct handle *handle,
			  const struct stamp *stamp)
{
	if (!(handle->traits & FS_BY_NAME))
		return false;
	guard(&handles->lock);
	for (const GList *place = handle->node->handles.head; place; place = place->next) {
		const struct handle *peer = place->data;

		if (peer->reader && !stamp_equal(&peer->opened_stamp, stamp))
			return true;
	}
	return false;
}

struct version handle_take_version(const struct mount *mount, const struct handle *handle,
				   const struct file_status *status, int64_t asked_ns)
{
	struct version version = immutable_version(mount);

	if (mount->immutable)
		return version;
	mutex_lock(&mount->handles->lock);
	struct version known = handle->is_watched ? handle->version : handle->node->cached;

	mutex_unlock(&mount->handles->lock);
	version.stamp = status->stamp;
	version.is_trusted = !file_is_unproven(status) &&
			     !may_mix_files(mount->handles, handle, &status->stamp) &&
			     ((!known.until_ns && version_vouches_for(&known, &version)) ||
			      writers_await(handle->fd, status, asked_ns));
	return version;
}

/* It may be read from the daemon's own listing, which has used up a part of the time. */
struct version listing_version(const struct mount *mount, struct node *directory)
{
	g_autofree char *path =
		directory && !mount->immutable && listings_answer(listings_of(mount))
			? nodes_path(mount->nodes, directory, 0)
			: NULL;
	owned(listing) listing =
		path ? listings_get(listings_of(mount), path, LISTING_AT_HAND) : NULL;
	int64_t until_ns = ttl_deadline_ns(mount);

	if (listing)
		until_ns -= monotonic_ns() - listing->asked_ns;
	return (struct version){ .is_trusted = true, .until_ns = until_ns };
}

int handle_stat(const struct mount *mount, const struct handle *handle, struct file_status *status)
{
	if (handle->is_deferred)
		return file_reader_stat(handle->reader, status);
	return dataset_fstat_open(mount->dataset, handle->fd, handle->traits, status);
}

static bool reads_through_cache(const struct handle *handle)
{
	return handle->reader || (S_ISDIR(handle->node->type) && handle->version.until_ns);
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
	return g_memdup2(&(struct handles){ .lock.rank = RANK_FUSE_TABLE }, sizeof(struct handles));
}

/* A stand-in is older than its real handle, and so takes that with it. */
void handles_close_all(const struct mount *mount)
{
	while (mount->handles->open.head)
		handle_close(mount, mount->handles->open.head->data);
}

struct handle *handle_new(const struct mount *mount, struct node *node, int fd)
{
	struct handle *handle = g_new0(struct handle, 1);

	handle->node = node;
	handle->fd = fd;
	handle->references = 1;
	handle->place_in_mount.data = handle->place_in_node.data = handle;
	handle->place_in_watched.data = handle;
	if (node) {
		nodes_hold(mount->nodes, node);
		node->descriptor_count++;
	}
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
	file->keep_cache = version_vouches_for(&node->cached, version);
	mount->handles->mappable_count += handle->access_mode == O_RDWR;
	/* The pages from before have no twins. */
	if (handle->access_mode == O_RDWR && !node->mappable_count++)
		file->keep_cache = false;
	if (!file->keep_cache)
		written_forget(mount->written, node->id);
	handle->version = file->keep_cache && node->cached.until_ns ? node->cached : *version;
	set_watched(mount->handles, handle, reads_through_cache(handle));
}

bool handle_publish_stand_in(const struct mount *mount, struct node *node,
			     const struct version *version, struct fuse_file_info *file)
{
	mutex_lock(&mount->handles->lock);
	bool is_cached = version_vouches_for(&node->cached, version);

	mutex_unlock(&mount->handles->lock);
	if (!is_cached)
		return false;
	struct handle *handle = handle_new(mount, node, -1);

	handle->is_stand_in = true;
	handle_publish(mount, handle, version, file);
	return true;
}

void handle_close(const struct mount *mount, struct handle *handle)
{
	struct handles *handles = mount->handles;
	struct node *node = handle->node;

	if (handle->real)
		handle_close(mount, handle->real);
	locks_release(mount, handle);
	mutex_lock(&handles->lock);
	g_queue_unlink(&handles->open, &handle->place_in_mount);
	if (node) {
		g_queue_unlink(&node->handles, &handle->place_in_node);
		set_watched(handles, handle, false);
		if (handle->version.is_trusted)
			node->cached = handle->version;
		handles->mappable_count -= handle->access_mode == O_RDWR;
		if (handle->access_mode == O_RDWR && !--node->mappable_count)
			twins_forget(mount->twins, node, 0, UINT64_MAX);
	}
	mutex_unlock(&handles->lock);
	handle_return(mount, handle);
}

/* Not by fuse_reply_open(), which before libfuse 3.11 cannot spare a FLUSH. */
void reply_handle(fuse_req_t request, const struct fuse_file_info *file)
{
	const struct mount *mount = mount_of(request);
	struct fuse_open_out answer = {
		.fh = file->fh,
		.open_flags = (file->direct_io ? FOPEN_DIRECT_IO : 0) |
			      (file->keep_cache ? FOPEN_KEEP_CACHE : 0) |
			      (file->cache_readdir ? FOPEN_CACHE_DIR : 0) |
			      (handle_of(file)->flushed ? 0 : OPENED_WITHOUT_FLUSH),
	};

	if (fuse_reply_buf(request, (const char *)&answer, sizeof(answer)) == -ENOENT)
		handle_close(mount, handle_of(file));
}

struct handle *handle_borrow(const struct mount *mount, struct node *node)
{
	guard(&mount->handles->lock);
	struct handle *handle = g_queue_peek_tail(&node->handles);

	if (!handle || handle->fd < 0)
		return NULL;
	handle_hold(handle);
	return handle;
}

void handle_return(const struct mount *mount, struct handle *handle)
{
	if (--handle->references)
		return;
	if (handle->reader)
		file_reader_close(handle->reader);
	clear_fd(&handle->fd);
	g_clear_pointer(&handle->listing, listing_free);
	if (handle->node) {
		handle->node->descriptor_count--;
		nodes_forget(mount->nodes, handle->node->id, 1);
	}
	g_bytes_unref(handle->contents);
	g_clear_pointer(&handle->job, counted_job_end);
	g_free(handle);
}

/* Borrows the handles on one of the lists that `wants` accepts, or with NULL all of them. */
static GPtrArray *borrow_from(struct handles *handles, const GQueue *list,
			      bool (*wants)(struct handle *handle))
{
	GPtrArray *borrowed = g_ptr_array_new();

	guard(&handles->lock);
	for (const GList *place = list->head; place; place = place->next) {
		if (!wants || wants(place->data)) {
			handle_hold(place->data);
			g_ptr_array_add(borrowed, place->data);
		}
	}
	return borrowed;
}

static bool is_deferred(struct handle *handle)
{
	return handle->is_deferred;
}

void handles_open_deferred(const struct mount *mount, struct node *node)
{
	GPtrArray *deferred = borrow_from(mount->handles, &node->handles, is_deferred);

	for (unsigned i = 0; i < deferred->len; i++)
		handle_open_fd(deferred->pdata[i]);
	handles_return(mount, deferred);
}

static bool is_surely_open(struct handles *handles, const struct node *node)
{
	guard(&handles->lock);
	for (const GList *place = node->handles.head; place; place = place->next) {
		const struct handle *handle = place->data;

		if (handle->flushed && !handle->was_flushed)
			return true;
	}
	return false;
}

void handles_await_releases(const struct mount *mount, struct node *node)
{
	int64_t deadline_ns = monotonic_ns() + RELEASE_GRACE_NS;

	while (node->descriptor_count && monotonic_ns() < deadline_ns &&
	       !is_surely_open(mount->handles, node))
		sleep_ns(100 * NS_PER_US);
}

GPtrArray *handles_borrow_watched(const struct mount *mount)
{
	return borrow_from(mount->handles, &mount->handles->watched, NULL);
}

static bool book_visit(struct handle *handle)
{
	return !atomic_exchange(&handle->awaits_visit, true);
}

GPtrArray *handles_borrow_for_visits(const struct mount *mount)
{
	return borrow_from(mount->handles, &mount->handles->watched, book_visit);
}

void handles_return(const struct mount *mount, GPtrArray *borrowed)
{
	for (unsigned i = 0; i < borrowed->len; i++)
		handle_return(mount, borrowed->pdata[i]);
	g_ptr_array_unref(borrowed);
}

bool handles_are_mappable(const struct mount *mount)
{
	return mount->handles->mappable_count;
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

		set_watched(mount->handles, handle, reads_through_cache(handle));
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

bool handle_has_lingering_peer(const struct mount *mount, const struct handle *handle, bool closing)
{
	guard(&mount->handles->lock);
	for (const GList *place = handle->node->handles.head; place; place = place->next) {
		struct handle *peer = place->data;

		if (peer != handle && peer->locks_linger && (!closing || peer->is_closing))
			return true;
	}
	return false;
}

struct version handle_version(const struct mount *mount, const struct handle *handle)
{
	guard(&mount->handles->lock);
	return handle->version;
}

void handle_set_version(const struct mount *mount, struct handle *handle,
			const struct version *version)
{
	guard(&mount->handles->lock);
	handle->version = *version;
}

void handle_begin_writing(const struct mount *mount, const struct handle *handle, int64_t until_ns)
{
	if (has_long_ttl(mount) && handle->traits & FS_REMOTE &&
	    handle->node->descriptor_count == 1)
		written_begin(mount->written, handle->node->id, until_ns);
}

void handle_end_writing(const struct mount *mount, struct handle *handle, int error)
{
	uint64_t size_bytes;
	int64_t until_ns = written_deadline_ns(mount->written, handle->node->id, &size_bytes);
	struct file_status status;

	if (!until_ns)
		return;
	bool is_ours = !error && !handle_stat(mount, handle, &status) &&
		       !file_is_unproven(&status) && status.stamp.size_bytes == size_bytes;

	guard(&mount->handles->lock);
	if (!is_ours)
		written_forget(mount->written, handle->node->id);
	handle->node->cached = handle->version =
		is_ours ? (struct version){ status.stamp, .is_trusted = true, .until_ns = until_ns }
			: (struct version){ 0 };
}

void announce_write(const struct mount *mount, struct node *node)
{
	g_autofree char *path = nodes_path(mount->nodes, node, 0);

	handles_open_deferred(mount, node);
	if (path)
		read_path_writing(mount->read_path, path);
}

void note_change(const struct mount *mount, struct node *node)
{
	if (!listings_answer(listings_of(mount)))
		return;
	g_autofree char *path = nodes_path(mount->nodes, node, 0);

	listings_note_change(listings_of(mount), path, nodes_inode(mount->nodes, node));
}

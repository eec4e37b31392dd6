#include "fs/fuse/files/page_cache.h"

#include <fcntl.h>
#include <signal.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/dataset/writers.h"
#include "fs/fuse/files/mappings.h"
#include "fs/fuse/files/twins.h"
#include "fs/fuse/files/written.h"

int page_cache_empty(const struct mount *mount, const struct node *node)
{
	written_forget(mount->written, node->id);
	return fuse_lowlevel_notify_inval_inode(mount->session, node->id, 0, 0);
}

/* Opens a node through the mount itself. */
static int open_own(const struct mount *mount, struct node *node, int flags)
{
	g_autofree char *path = nodes_path(mount->nodes, node, 0);
	g_autofree char *whole = path ? g_build_filename(mount->mountpoint, path, NULL) : NULL;

	return whole ? open(whole, flags | O_NOFOLLOW | O_CLOEXEC) : -1;
}

/* The kernel drops an answer if its attributes were invalidated while it waited. */
enum { MAX_SIZE_ATTEMPTS = 8 };

/* A page fault past the size that the kernel knows is a SIGBUS, and asks nobody. No notice gives it
 * a size without bytes, so we have it ask. */
static void update_size(const struct mount *mount, struct node *node)
{
	auto_fd fd = open_own(mount, node, O_PATH);

	for (int attempt = 0; fd >= 0 && attempt < MAX_SIZE_ATTEMPTS; attempt++) {
		struct statx answered, held;

		if (statx(fd, "", AT_EMPTY_PATH | AT_STATX_FORCE_SYNC, STATX_SIZE, &answered))
			answered.stx_size = 0;
		if (statx(fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_SIZE, &held))
			held.stx_size = 0;
		if (held.stx_size == answered.stx_size) {
			node->sure_size_bytes = held.stx_size;
			break;
		}
	}
	node_may_shrink(node, (uint64_t)node->told_size_bytes); /* by a later answer */
}

static void refresh(const struct mount *mount, struct handle *handle, bool is_doubted)
{
	struct version cached = handle_version(mount, handle);
	struct version now = { 0 }; /* a file that cannot be checked is not trusted */
	int64_t asked_ns = realtime_ns();
	struct file_status status;

	if (S_ISDIR(handle->node->type))
		now = listing_version(mount, handle->node);
	else if (!handle_stat(mount, handle, &status))
		now = handle_take_version(mount, handle, &status, asked_ns);
	if ((!is_doubted && version_vouches_for(&cached, &now)) ||
	    page_cache_empty(mount, handle->node))
		return;
	if (now.stamp.size_bytes > handle->node->sure_size_bytes)
		update_size(mount, handle->node);
	handle_set_version(mount, handle, &now);
}

void page_cache_refresh(const struct mount *mount, struct handle *handle)
{
	refresh(mount, handle, twins_shed(mount->twins, handle->node));
}

void page_cache_refresh_for_lock(const struct mount *mount, struct handle *locked)
{
	listings_drop_all(listings_of(mount));
	GPtrArray *watched = handles_borrow_watched(mount);
	struct file_status status;
	/* A share's client drops its own pages at a lock, whatever the file's times say. */
	bool is_doubted = locked->traits & FS_REMOTE && !handle_stat(mount, locked, &status) &&
			  !file_is_unproven(&status) &&
			  writers_may_be_remote(&status, realtime_ns());

	if (is_doubted)
		announce_write(mount, locked->node);
	/* Locks ignore `metadata_ttl`, and so every deadline. */
	refresh(mount, locked,
		is_doubted || locked->node->checks_faults ||
			handle_version(mount, locked).until_ns);
	for (unsigned i = 0; i < watched->len; i++) {
		struct handle *other = watched->pdata[i];

		if (other->node != locked->node && other->node->mounting == locked->node->mounting)
			refresh(mount, other, handle_version(mount, other).until_ns);
	}
	handles_return(mount, watched);
}

/* No reader has a use for O_DSYNC. */
#define BARRIER_FLAGS (O_RDONLY | O_DSYNC | O_NONBLOCK)

bool page_cache_is_barrier(fuse_req_t request, int flags)
{
	return (flags & (BARRIER_FLAGS | O_ACCMODE)) == BARRIER_FLAGS &&
	       !tgkill(getpid(), fuse_req_ctx(request)->pid, 0);
}

/* Before Linux 6.16 a page counts as clean once its write-back has begun, as munmap(2) or the
 * flusher may have had it do. Only fsync(2) waits for that. */
static void write_back(const struct mount *mount, struct node *node)
{
	page_cache_empty(mount, node);
	auto_fd barrier = node->transfer_count ? open_own(mount, node, BARRIER_FLAGS) : -1;

	if (barrier >= 0)
		fsync(barrier);
}

/* A dormant handle has no pages, and so no dirty ones. */
void page_cache_write_back(const struct mount *mount, struct node *locked, bool with_locked,
			   pid_t thread)
{
	GPtrArray *watched = handles_borrow_watched(mount);
	g_auto(mappings) mapped = { .thread = thread };

	if (with_locked && locked->mappable_count)
		write_back(mount, locked);
	for (unsigned i = 0; i < watched->len; i++) {
		const struct handle *handle = watched->pdata[i];

		if (handle->access_mode != O_RDWR || handle->node == locked)
			continue;
		if (handle->node->was_written_back ||
		    mappings_find(&mapped, handle->opened_stamp.inode) != MAPPING_NONE)
			write_back(mount, handle->node);
	}
	handles_return(mount, watched);
}

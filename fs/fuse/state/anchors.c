#include "fs/fuse/state/anchors.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"

/* Open files have the first claim on descriptors. */
enum { MAX_ANCHORS = 4096, DESCRIPTORS_FOR_EACH = 8 };

struct anchor {
	uint64_t node_id;
	int fd;
	GList place;
};

struct anchors {
	unsigned limit;
	struct mutex lock;
	GHashTable *by_node_id;
	GQueue by_use; /* the latest first */
};

struct anchors *anchors_new(void)
{
	struct anchors *anchors = g_new(struct anchors, 1);
	struct rlimit files = { 0 };

	getrlimit(RLIMIT_NOFILE, &files);
	*anchors = (struct anchors){
		.limit = (unsigned)MIN(files.rlim_cur / DESCRIPTORS_FOR_EACH, MAX_ANCHORS),
		.by_node_id = g_hash_table_new(g_int64_hash, g_int64_equal),
	};
	return anchors;
}

static int remove_anchor(struct anchors *anchors, struct anchor *anchor)
{
	int fd = anchor->fd;

	g_queue_unlink(&anchors->by_use, &anchor->place);
	g_hash_table_remove(anchors->by_node_id, &anchor->node_id);
	g_free(anchor);
	return fd;
}

static void trim(struct anchors *anchors, unsigned count)
{
	for (;;) {
		auto_fd surplus = -1; /* closed once the lock is released */

		guard(&anchors->lock);
		if (anchors->by_use.length <= count)
			return;
		surplus = remove_anchor(anchors, g_queue_peek_tail(&anchors->by_use));
	}
}

void anchors_keep(struct anchors *anchors, uint64_t node_id, int fd)
{
	mutex_lock(&anchors->lock);
	struct anchor *anchor = g_hash_table_lookup(anchors->by_node_id, &node_id);

	if (anchor) {
		g_queue_unlink(&anchors->by_use, &anchor->place);
	} else if ((fd = fcntl(fd, F_DUPFD_CLOEXEC, 0)) >= 0) {
		anchor = g_new(struct anchor, 1);
		*anchor = (struct anchor){ node_id, fd, { .data = anchor } };
		g_hash_table_insert(anchors->by_node_id, &anchor->node_id, anchor);
	}
	if (anchor)
		g_queue_push_head_link(&anchors->by_use, &anchor->place);
	mutex_unlock(&anchors->lock);
	trim(anchors, anchors->limit);
}

bool anchors_have(struct anchors *anchors, uint64_t node_id)
{
	guard(&anchors->lock);
	return g_hash_table_contains(anchors->by_node_id, &node_id);
}

static bool has_links(int fd)
{
	struct statx status;

	return !statx(fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_NLINK, &status) &&
	       status.stx_nlink;
}

bool anchors_show_removal(struct anchors *anchors, uint64_t node_id)
{
	guard(&anchors->lock);
	const struct anchor *anchor = g_hash_table_lookup(anchors->by_node_id, &node_id);

	return anchor && !has_links(anchor->fd);
}

static char *last_path_of(int fd)
{
	static const char mark[] = " (deleted)";
	char *path = g_file_read_link(fd_path(fd).text, NULL);

	if (path && g_str_has_suffix(path, mark))
		path[strlen(path) - strlen(mark)] = '\0';
	return path;
}

bool anchors_allow(struct anchors *anchors, uint64_t node_id, int fd)
{
	auto_fd superseded = -1;
	guard(&anchors->lock);
	struct anchor *anchor = g_hash_table_lookup(anchors->by_node_id, &node_id);

	/* A rename would have changed its path, and a removal taken its links. No call here asks
	 * the filesystem. */
	g_autofree char *old_path = anchor ? last_path_of(anchor->fd) : NULL;
	g_autofree char *path = anchor ? last_path_of(fd) : NULL;

	if (path && !g_strcmp0(old_path, path) && has_links(anchor->fd))
		superseded = remove_anchor(anchors, anchor);
	return !anchor || superseded >= 0;
}

void anchors_clear(struct anchors *anchors)
{
	trim(anchors, 0);
}

#include "fs/fuse/anchors.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "fs/fuse/reach.h"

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

void anchors_free(struct anchors *anchors)
{
	anchors_clear(anchors);
	g_hash_table_unref(anchors->by_node_id);
	g_free(anchors);
}

static int remove_anchor(struct anchors *anchors, struct anchor *anchor)
{
	int fd = anchor->fd;

	g_queue_unlink(&anchors->by_use, &anchor->place);
	g_hash_table_remove(anchors->by_node_id, &anchor->node_id);
	g_free(anchor);
	return fd;
}

/* Returns a descriptor to close without the lock, or -1 if no more than `count` are held. */
static int take_surplus(struct anchors *anchors, unsigned count)
{
	guard(&anchors->lock);
	if (anchors->by_use.length <= count)
		return -1;
	return remove_anchor(anchors, g_queue_peek_tail(&anchors->by_use));
}

static void trim(struct anchors *anchors, unsigned count)
{
	for (int fd; (fd = take_surplus(anchors, count)) >= 0;)
		close(fd);
}

static void put_first(struct anchors *anchors, uint64_t node_id, int fd)
{
	guard(&anchors->lock);
	struct anchor *anchor = g_hash_table_lookup(anchors->by_node_id, &node_id);

	if (anchor) {
		g_queue_unlink(&anchors->by_use, &anchor->place);
	} else {
		fd = fcntl(fd, F_DUPFD_CLOEXEC, 0);
		if (fd < 0)
			return;
		anchor = g_new(struct anchor, 1);
		*anchor = (struct anchor){ node_id, fd, { .data = anchor } };
		g_hash_table_insert(anchors->by_node_id, &anchor->node_id, anchor);
	}
	g_queue_push_head_link(&anchors->by_use, &anchor->place);
}

void anchors_keep(struct anchors *anchors, uint64_t node_id, int fd)
{
	put_first(anchors, node_id, fd);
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

/* A rename would have changed its path, and a removal taken its links. No call here asks the
 * filesystem. */
static bool is_superseded_by(int anchor_fd, int fd)
{
	g_autofree char *old_path = last_path_of(anchor_fd);
	g_autofree char *path = last_path_of(fd);

	return path && !g_strcmp0(old_path, path) && has_links(anchor_fd);
}

bool anchors_allow(struct anchors *anchors, uint64_t node_id, int fd)
{
	auto_fd superseded = -1;
	guard(&anchors->lock);
	struct anchor *anchor = g_hash_table_lookup(anchors->by_node_id, &node_id);

	if (anchor && is_superseded_by(anchor->fd, fd))
		superseded = remove_anchor(anchors, anchor);
	return !anchor || superseded >= 0;
}

void anchors_clear(struct anchors *anchors)
{
	trim(anchors, 0);
}

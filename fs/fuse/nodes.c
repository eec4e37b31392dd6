#include "fs/fuse/nodes.h"

#include <fcntl.h>
#include <string.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"

/* One name of a node. It holds a reference to its parent, and none to the node. */
struct link {
	struct node *parent;
	const char *name;
	struct node *node;
	GList place; /* in node->links */
	char text[];
};

struct nodes {
	pthread_mutex_t lock;
	pthread_rwlock_t moves_lock;
	GHashTable *by_id;
	GHashTable *by_inode; /* NULL if inode numbers are not trusted */
	GHashTable *links;
	uint64_t last_id;
	GSList *dead; /* to be freed once the lock is released: closing a pin can take long */
};

static guint link_hash(const void *key)
{
	const struct link *link = key;

	return g_str_hash(link->name) ^ (guint)(link->parent->id * 0x9e3779b1U);
}

static gboolean link_equal(const void *first, const void *second)
{
	const struct link *a = first, *b = second;

	return a->parent == b->parent && !strcmp(a->name, b->name);
}

static struct link *find_link(struct nodes *nodes, struct node *parent, const char *name)
{
	return g_hash_table_lookup(nodes->links, &(struct link){ .parent = parent, .name = name });
}

static struct link *first_link(const struct node *node)
{
	return node->links.head ? node->links.head->data : NULL;
}

static void node_free(void *pointer)
{
	struct node *node = pointer;

	clear_fd(&node->pin_fd);
	pthread_rwlock_destroy(&node->lock);
	g_free(node);
}

static void unlock_and_bury(struct nodes *nodes)
{
	GSList *dead = g_steal_pointer(&nodes->dead);

	pthread_mutex_unlock(&nodes->lock);
	g_slist_free_full(dead, node_free);
}

static void unhash_inode(struct nodes *nodes, struct node *node)
{
	if (nodes->by_inode && g_hash_table_lookup(nodes->by_inode, &node->inode) == node)
		g_hash_table_remove(nodes->by_inode, &node->inode);
}

/* Returns the parent, whose reference passes to the caller. */
static struct node *detach_link(struct nodes *nodes, struct link *link)
{
	struct node *parent = link->parent;

	g_queue_unlink(&link->node->links, &link->place);
	g_hash_table_remove(nodes->links, link);
	return parent;
}

/* Climbs in a loop, since a tree can be deeper than a stack. */
static void release(struct nodes *nodes, struct node *node, uint64_t references)
{
	while (node && node->id != ROOT_NODE_ID && !(node->references -= references)) {
		while (node->links.length > 1)
			release(nodes, detach_link(nodes, first_link(node)), 1);
		unhash_inode(nodes, node);
		g_hash_table_remove(nodes->by_id, &node->id);
		nodes->dead = g_slist_prepend(nodes->dead, node);
		node = first_link(node) ? detach_link(nodes, first_link(node)) : NULL;
		references = 1;
	}
}

static void remove_link(struct nodes *nodes, struct link *link)
{
	if (link)
		release(nodes, detach_link(nodes, link), 1);
}

static bool is_ancestor(const struct node *node, const struct node *of)
{
	while (of && of != node)
		of = first_link(of) ? first_link(of)->parent : NULL;
	return of;
}

static void add_link(struct nodes *nodes, struct node *parent, const char *name, struct node *node)
{
	size_t size = strlen(name) + 1;

	if (S_ISDIR(node->type)) {
		if (is_ancestor(node, parent))
			return;
		remove_link(nodes, first_link(node));
	}
	struct link *link = g_malloc(sizeof(*link) + size);

	*link = (struct link){ parent, link->text, node, { .data = link } };
	memcpy(link->text, name, size);
	parent->references++;
	g_queue_push_head_link(&node->links, &link->place);
	g_hash_table_add(nodes->links, link);
}

static struct node *add_node(struct nodes *nodes, const struct stat *status)
{
	struct node *node = g_new0(struct node, 1);

	node->id = ++nodes->last_id;
	node->inode = status->st_ino;
	node->type = status->st_mode & S_IFMT;
	node->lock = (pthread_rwlock_t)PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
	node->pin_fd = -1;
	g_hash_table_insert(nodes->by_id, &node->id, node);
	if (nodes->by_inode)
		g_hash_table_replace(nodes->by_inode, &node->inode, node);
	return node;
}

struct nodes *nodes_new(const struct stat *root, bool by_name)
{
	struct nodes *nodes = g_new(struct nodes, 1);

	*nodes = (struct nodes){
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.moves_lock = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP,
		.by_id = g_hash_table_new(g_int64_hash, g_int64_equal),
		.by_inode = by_name ? NULL : g_hash_table_new(g_int64_hash, g_int64_equal),
		.links = g_hash_table_new_full(link_hash, link_equal, g_free, NULL),
	};
	add_node(nodes, root);
	return nodes;
}

void nodes_free(struct nodes *nodes)
{
	g_hash_table_unref(nodes->links);
	g_clear_pointer(&nodes->by_inode, g_hash_table_unref);
	g_list_free_full(g_hash_table_get_values(nodes->by_id), node_free);
	g_hash_table_unref(nodes->by_id);
	g_free(nodes);
}

struct node *nodes_find(struct nodes *nodes, uint64_t id)
{
	guard(&nodes->lock);
	return g_hash_table_lookup(nodes->by_id, &id);
}

static bool stands_for(const struct node *node, const struct stat *status)
{
	return node->inode == status->st_ino && node->type == (status->st_mode & S_IFMT);
}

/* A directory met inside itself, through a bind mount or after renames that we did not see, needs
 * a second node: the kernel allows it only one place. */
static struct node *find_inode(struct nodes *nodes, struct node *parent, const struct stat *status)
{
	uint64_t inode = status->st_ino;
	struct node *node = nodes->by_inode ? g_hash_table_lookup(nodes->by_inode, &inode) : NULL;

	if (!node || !stands_for(node, status) || node->id == ROOT_NODE_ID)
		return NULL;
	return S_ISDIR(node->type) && is_ancestor(node, parent) ? NULL : node;
}

struct node *nodes_remember(struct nodes *nodes, struct node *parent, const char *name,
			    const struct stat *status)
{
	pthread_mutex_lock(&nodes->lock);
	struct link *link = find_link(nodes, parent, name);
	struct node *node = link ? link->node : NULL;

	if (!node || !stands_for(node, status)) {
		remove_link(nodes, link);
		node = find_inode(nodes, parent, status);
		if (!node)
			node = add_node(nodes, status);
		add_link(nodes, parent, name, node);
	}
	node->references++;
	node_told(node, status);
	unlock_and_bury(nodes);
	return node;
}

bool nodes_renumber(struct nodes *nodes, struct node *node, const char *name, uint64_t inode)
{
	guard(&nodes->lock);
	if (name) {
		struct link *link = find_link(nodes, node, name);

		node = link ? link->node : NULL;
	}
	if (!node || !S_ISDIR(node->type) || g_hash_table_contains(nodes->by_inode, &inode))
		return node && node->inode == inode;
	unhash_inode(nodes, node);
	node->inode = inode;
	g_hash_table_insert(nodes->by_inode, &node->inode, node);
	return true;
}

void nodes_hold(struct nodes *nodes, struct node *node)
{
	guard(&nodes->lock);
	node->references++;
}

void nodes_forget(struct nodes *nodes, uint64_t id, uint64_t references)
{
	pthread_mutex_lock(&nodes->lock);
	release(nodes, g_hash_table_lookup(nodes->by_id, &id), references);
	unlock_and_bury(nodes);
}

/* Measures the path, then writes it from its end. */
static char *link_path(const struct link *last)
{
	const struct link *link = last;
	size_t size = 0;

	for (; link && link->parent->id != ROOT_NODE_ID; link = first_link(link->parent))
		size += strlen(link->name) + 1;
	if (!link)
		return NULL;
	size += strlen(link->name) + 1;
	char *path = g_malloc(size);

	for (link = last; link; link = first_link(link->parent)) {
		size_t length = strlen(link->name);

		path[--size] = link == last ? '\0' : '/';
		size -= length;
		memcpy(path + size, link->name, length);
	}
	return path;
}

char *nodes_path(struct nodes *nodes, struct node *node, unsigned nth)
{
	if (node->id == ROOT_NODE_ID)
		return nth ? NULL : g_strdup("");
	guard(&nodes->lock);
	for (const GList *place = node->links.head; place; place = place->next) {
		char *path = link_path(place->data);

		if (path && !nth--)
			return path;
		g_free(path);
	}
	return NULL;
}

char *nodes_child_path(struct nodes *nodes, struct node *parent, const char *name)
{
	guard(&nodes->lock);
	return link_path(&(struct link){ .parent = parent, .name = name });
}

static void remove_all_links(struct nodes *nodes, struct node *node)
{
	while (first_link(node))
		remove_link(nodes, first_link(node));
}

void nodes_unlink(struct nodes *nodes, struct node *parent, const char *name,
		  const struct stat *status, int pin_fd)
{
	pthread_mutex_lock(&nodes->lock);
	struct link *link = find_link(nodes, parent, name);
	struct node *node = link && stands_for(link->node, status) ? link->node : NULL;

	remove_link(nodes, link);
	/* The inode goes with its last name, and its number may come back as another file's. */
	if (node && (S_ISDIR(status->st_mode) || status->st_nlink <= 1)) {
		remove_all_links(nodes, node);
		unhash_inode(nodes, node);
	}
	if (node && !first_link(node) && node->pin_fd < 0)
		node->pin_fd = steal_fd(&pin_fd);
	unlock_and_bury(nodes);
	clear_fd(&pin_fd);
}

/* Removes a name, and returns its node with a reference, or NULL. */
static struct node *take_name(struct nodes *nodes, struct node *parent, const char *name)
{
	struct link *link = find_link(nodes, parent, name);
	struct node *node = link ? link->node : NULL;

	if (node)
		node->references++;
	remove_link(nodes, link);
	return node;
}

void nodes_exchange(struct nodes *nodes, struct node *parent, const char *name,
		    struct node *other_parent, const char *other_name)
{
	pthread_mutex_lock(&nodes->lock);
	struct node *node = take_name(nodes, parent, name);
	struct node *other = take_name(nodes, other_parent, other_name);

	if (node)
		add_link(nodes, other_parent, other_name, node);
	if (other)
		add_link(nodes, parent, name, other);
	release(nodes, node, 1);
	release(nodes, other, 1);
	unlock_and_bury(nodes);
}

int nodes_duplicate_pin(struct nodes *nodes, struct node *node)
{
	guard(&nodes->lock);
	if (node->pin_fd < 0)
		return -ESTALE;
	int fd = fcntl(node->pin_fd, F_DUPFD_CLOEXEC, 0);

	return fd < 0 ? -errno : fd;
}

pthread_rwlock_t *nodes_moves_lock(struct nodes *nodes)
{
	return &nodes->moves_lock;
}

bool node_told(struct node *node, const struct stat *status)
{
	int64_t ctime_ns = timespec_to_ns(status->st_ctim);
	bool other_time = atomic_exchange(&node->told_ctime_ns, ctime_ns) != ctime_ns;

	return atomic_exchange(&node->told_size_bytes, status->st_size) != status->st_size ||
	       other_time;
}

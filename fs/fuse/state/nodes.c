/* The node table.
 *
 * A *node* is an inode as the kernel knows it. A *link* is a name that a node was found under. The
 * kernel forgets inodes only under memory pressure, so a node holds no descriptor: it is reached
 * again through its links (reach.h), while anyone may change the dataset behind our back.
 *
 * Invariants:
 *  1. A node's id is never reused, and its identity never changes. The one exception is a directory
 *     on a filesystem that renumbers, which keeps its name and takes a new number, and only if it
 * has lost its anchor (anchors.h).
 *  2. A link is only a hint. What it leads to answers for the node only if it has that identity.
 *  3. A node is found by its identity, and so gains a link, only if that identity is unique. Any
 *     other node has at most one link, which only a rename through the mount moves. So whatever it
 *     reaches has that very name, in that very directory, even if the inode number has been reused.
 *  4. A link goes when its name is seen to be missing or another file's. A node that is not unique
 *     is then cut off for good.
 *  5. A directory has at most one link, and is not its own ancestor. The root has none, and stands
 *     for whatever the dataset is now.
 *  6. A link holds a reference to its parent, so every link has a path unless a directory above it
 *     has lost its own.
 *  7. A lookup's result enters the table only if no name in that directory was removed or renamed
 *     through the mount since the lookup began.
 *  8. The table's lock is never held across I/O, and a directory's only across I/O in that
 *     directory. So a file that stalls holds up no other directory. */
#include "fs/fuse/state/nodes.h"

#include <fcntl.h>
#include <string.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"

enum { MAX_RECENT_PATHS = 16 };

struct link {
	struct node *parent;
	const char *name;
	struct node *node;
	uint64_t serial;
	int64_t told_ns; /* when the kernel last heard of it */
	GList place;	 /* in node->links */
	char text[];
};

struct nodes {
	struct mutex lock;
	GHashTable *by_id;
	GHashTable *by_identity; /* of the unique ones */
	GHashTable *links;
	uint64_t last_id, last_link_serial;
	bool renews_links;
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

static guint identity_hash(const void *key)
{
	return g_int64_hash(&((const struct identity *)key)->inode);
}

static gboolean identities_equal(const void *first, const void *second)
{
	return identity_equal(first, second);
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

static void unlock_and_free_dead(struct nodes *nodes)
{
	GSList *dead = g_steal_pointer(&nodes->dead);

	mutex_unlock(&nodes->lock);
	g_slist_free_full(dead, node_free);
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
		if (g_hash_table_lookup(nodes->by_identity, &node->identity) == node)
			g_hash_table_remove(nodes->by_identity, &node->identity);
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

	*link = (struct link){ .parent = parent,
			       .name = link->text,
			       .node = node,
			       .serial = ++nodes->last_link_serial,
			       .told_ns = monotonic_ns(),
			       .place.data = link };
	memcpy(link->text, name, size);
	parent->references++;
	g_queue_push_head_link(&node->links, &link->place);
	g_hash_table_add(nodes->links, link);
}

static struct node *add_node(struct nodes *nodes, const struct identity *identity)
{
	struct node *node = g_new0(struct node, 1);

	node->id = ++nodes->last_id;
	node->identity = *identity;
	node->type = identity->type;
	node->mounting = identity->mounting;
	node->epoch = identity->epoch;
	node->lock = (pthread_rwlock_t)PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
	node->pin_fd = -1;
	g_hash_table_insert(nodes->by_id, &node->id, node);
	if (identity->is_unique)
		g_hash_table_replace(nodes->by_identity, &node->identity, node);
	return node;
}

struct nodes *nodes_new(bool renews_links)
{
	struct nodes *nodes = g_new(struct nodes, 1);

	*nodes = (struct nodes){
		.by_id = g_hash_table_new(g_int64_hash, g_int64_equal),
		.by_identity = g_hash_table_new(identity_hash, identities_equal),
		.links = g_hash_table_new_full(link_hash, link_equal, g_free, NULL),
		.renews_links = renews_links,
	};
	add_node(nodes, &(struct identity){ .type = S_IFDIR });
	return nodes;
}

struct node *nodes_find(struct nodes *nodes, uint64_t id)
{
	guard(&nodes->lock);
	return g_hash_table_lookup(nodes->by_id, &id);
}

/* A directory met inside itself, after renames that we did not see, needs a second node: the kernel
 * allows it only one place. */
static struct node *find_or_add(struct nodes *nodes, struct node *parent,
				const struct identity *identity)
{
	struct node *node =
		identity->is_unique ? g_hash_table_lookup(nodes->by_identity, identity) : NULL;

	if (node && !(S_ISDIR(node->type) && is_ancestor(node, parent)))
		return node;
	return add_node(nodes, identity);
}

struct node *nodes_remember(struct nodes *nodes, struct node *parent, const char *name,
			    const struct identity *identity)
{
	mutex_lock(&nodes->lock);
	struct link *link = name ? find_link(nodes, parent, name) : NULL;
	bool is_renewed = nodes->renews_links && S_ISLNK(identity->type) && !identity->is_unique;
	struct node *node;

	parent->found_count++;
	if (link && !is_renewed && identity_equal(&link->node->identity, identity)) {
		node = link->node;
		link->told_ns = monotonic_ns();
		g_queue_unlink(&node->links, &link->place);
		g_queue_push_head_link(&node->links, &link->place);
	} else {
		remove_link(nodes, link);
		node = find_or_add(nodes, parent, identity);
		if (name)
			add_link(nodes, parent, name, node);
	}
	node->references++;
	unlock_and_free_dead(nodes);
	return node;
}

uint32_t nodes_found_count(struct nodes *nodes, uint64_t id)
{
	guard(&nodes->lock);
	const struct node *node = g_hash_table_lookup(nodes->by_id, &id);

	return node ? node->found_count : 0;
}

void nodes_drop_name(struct nodes *nodes, struct node *parent, const char *name)
{
	mutex_lock(&nodes->lock);
	remove_link(nodes, find_link(nodes, parent, name));
	unlock_and_free_dead(nodes);
}

bool nodes_match(struct nodes *nodes, uint64_t id, const struct identity *identity)
{
	guard(&nodes->lock);
	const struct node *node = g_hash_table_lookup(nodes->by_id, &id);

	return node && identity_equal(&node->identity, identity);
}

ino_t nodes_inode(struct nodes *nodes, const struct node *node)
{
	guard(&nodes->lock);
	return node->identity.inode;
}

uint64_t nodes_id_of(struct nodes *nodes, struct node *parent, const char *name)
{
	guard(&nodes->lock);
	const struct link *link = find_link(nodes, parent, name);

	return link ? link->node->id : 0;
}

struct node *nodes_find_and_hold(struct nodes *nodes, struct node *parent, const char *name)
{
	guard(&nodes->lock);
	const struct link *link = find_link(nodes, parent, name);

	if (link)
		link->node->references++;
	return link ? link->node : NULL;
}

uint64_t nodes_parent_id(struct nodes *nodes, const struct node *node)
{
	guard(&nodes->lock);
	return first_link(node) ? first_link(node)->parent->id : 0;
}

bool nodes_renumber(struct nodes *nodes, uint64_t id, const struct identity *identity,
		    bool keeps_number)
{
	guard(&nodes->lock);
	struct node *node = g_hash_table_lookup(nodes->by_id, &id);

	if (!node || !S_ISDIR(node->type) || node->identity.is_unique || identity->is_unique ||
	    node->mounting != identity->mounting || node->epoch != identity->epoch ||
	    (keeps_number && node->identity.inode != identity->inode))
		return false;
	node->identity = *identity;
	return true;
}

void nodes_hold(struct nodes *nodes, struct node *node)
{
	guard(&nodes->lock);
	node->references++;
}

void nodes_forget(struct nodes *nodes, uint64_t id, uint64_t references)
{
	mutex_lock(&nodes->lock);
	release(nodes, g_hash_table_lookup(nodes->by_id, &id), references);
	unlock_and_free_dead(nodes);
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

GStrv nodes_recent_paths(struct nodes *nodes, struct node *node, int64_t since_ns)
{
	guard(&nodes->lock);
	if (node->links.length < 2)
		return NULL;
	GStrv paths = g_new0(char *, MAX_RECENT_PATHS + 1);
	unsigned count = 0;

	for (const GList *place = node->links.head;
	     place && count < MAX_RECENT_PATHS && ((struct link *)place->data)->told_ns > since_ns;
	     place = place->next)
		paths[count++] = link_path(place->data) ?: g_strdup("");
	return paths;
}

GStrv nodes_names_in(struct nodes *nodes, const struct node *parent)
{
	g_autoptr(GStrvBuilder) names = g_strv_builder_new();
	GHashTableIter each;
	void *link;

	guard(&nodes->lock);
	for (g_hash_table_iter_init(&each, nodes->links);
	     g_hash_table_iter_next(&each, &link, NULL);)
		if (((struct link *)link)->parent == parent)
			g_strv_builder_add(names, ((struct link *)link)->name);
	return g_strv_builder_end(names);
}

void nodes_unlink(struct nodes *nodes, struct node *parent, const char *name,
		  const struct identity *identity, bool was_last, int pin_fd)
{
	mutex_lock(&nodes->lock);
	struct link *link = find_link(nodes, parent, name);
	struct node *node =
		link && identity_equal(&link->node->identity, identity) ? link->node : NULL;

	remove_link(nodes, link);
	if (node && was_last)
		while (first_link(node))
			remove_link(nodes, first_link(node));
	if (node && !first_link(node) && node->pin_fd < 0)
		node->pin_fd = steal_fd(&pin_fd);
	unlock_and_free_dead(nodes);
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
	mutex_lock(&nodes->lock);
	struct node *node = take_name(nodes, parent, name);
	struct node *other = take_name(nodes, other_parent, other_name);

	if (node)
		add_link(nodes, other_parent, other_name, node);
	if (other)
		add_link(nodes, parent, name, other);
	release(nodes, node, 1);
	release(nodes, other, 1);
	unlock_and_free_dead(nodes);
}

int nodes_duplicate_pin(struct nodes *nodes, struct node *node)
{
	guard(&nodes->lock);
	if (node->pin_fd < 0)
		return -ESTALE;
	int fd = fcntl(node->pin_fd, F_DUPFD_CLOEXEC, 0);

	return fd < 0 ? -errno : fd;
}

/* Sums the serials of the links on the node's paths: a link that replaces another has a greater.
 * Adds the directories to `held`, unless that is NULL, each with a reference. */
static uint64_t sum_links(struct nodes *nodes, const struct node *node, GPtrArray *held)
{
	uint64_t sum = 0;

	guard(&nodes->lock);
	for (const GList *place = node->links.head; place; place = place->next) {
		for (const struct link *link = place->data; link; link = first_link(link->parent)) {
			sum += link->serial;
			if (!held)
				continue;
			link->parent->references++;
			g_ptr_array_add(held, link->parent);
		}
	}
	return sum;
}

uint64_t nodes_await_moves(struct nodes *nodes, struct node *node)
{
	g_autoptr(GPtrArray) above = g_ptr_array_new();

	sum_links(nodes, node, above);
	for (unsigned i = 0; i < above->len; i++) {
		struct node *directory = above->pdata[i];

		pthread_rwlock_rdlock(&directory->lock);
		pthread_rwlock_unlock(&directory->lock);
		nodes_forget(nodes, directory->id, 1);
	}
	return sum_links(nodes, node, NULL);
}

void node_may_shrink(struct node *node, uint64_t size_bytes)
{
	if (size_bytes < node->sure_size_bytes)
		node->sure_size_bytes = 0;
}

bool node_was_told(const struct node *node, const struct stat *status)
{
	return node->told_ctime_ns == timespec_to_ns(status->st_ctim) &&
	       node->told_size_bytes == status->st_size;
}

bool node_told(struct node *node, const struct stat *status)
{
	int64_t ctime_ns = timespec_to_ns(status->st_ctim);
	bool other_time = atomic_exchange(&node->told_ctime_ns, ctime_ns) != ctime_ns;

	node_may_shrink(node, (uint64_t)status->st_size);
	return atomic_exchange(&node->told_size_bytes, status->st_size) != status->st_size ||
	       other_time;
}

/* The inodes that the kernel knows, and the names by which it came to know them.
 *
 * The kernel forgets inodes only under memory pressure, so a node holds no descriptor: it is
 * reached again through its names (reach.h). Ids are never reused. A node stays valid for as long
 * as a request that names it is unanswered, or a handle is open on it.
 *
 * Any thread may call. The table's own lock is never held across I/O. */
#pragma once

#include <glib.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/stat.h>

#include "fs/base/stamp.h"

enum { ROOT_NODE_ID = 1 };

/* Which contents of a file the kernel's page cache may hold. */
struct version {
	struct stamp stamp;
	bool settled; /* without this, the stamp vouches for nothing */
};

struct node {
	uint64_t id;
	_Atomic uint64_t inode; /* as the mount shows it */
	mode_t type;

	/* A directory's orders lookups in it (shared) against removals and renames (exclusive),
	 * each from its system call to its entry in this table. A file's guards lock_owners. */
	pthread_rwlock_t lock;
	GSList *lock_owners;
	atomic_bool ever_locked;

	/* What the kernel was last told; see node_told(). */
	_Atomic int64_t told_ctime_ns;
	_Atomic int64_t told_size_bytes;

	/* handles.c's, under its lock. */
	GQueue handles;
	struct version cached;
	bool ever_opened;

	/* nodes.c's, under its lock. */
	uint64_t references; /* the kernel's lookups, handles, and names inside this directory */
	GQueue links;	     /* the latest first; a directory has at most one */
	int pin_fd;	     /* keeps a node without names within reach, or -1 */
};

struct nodes;

/* With `by_name`, inode numbers are not trusted and each name is a node of its own. */
struct nodes *nodes_new(const struct stat *root, bool by_name);
void nodes_free(struct nodes *nodes);

/* NULL for an id that is not the dataset's. */
struct node *nodes_find(struct nodes *nodes, uint64_t id);

/* Notes what a name was found to be. Returns the node with one more reference. */
struct node *nodes_remember(struct nodes *nodes, struct node *parent, const char *name,
			    const struct stat *status);

/* Lets a directory go on under the inode number that its name has now, unless another node has that
 * number. It is `node` itself if `name` is NULL, else that name in it. */
bool nodes_renumber(struct nodes *nodes, struct node *node, const char *name, uint64_t inode);

void nodes_hold(struct nodes *nodes, struct node *node);
void nodes_forget(struct nodes *nodes, uint64_t id, uint64_t references);

/* A new string: the path by the node's nth name, or NULL if it has no such name. */
char *nodes_path(struct nodes *nodes, struct node *node, unsigned nth);
char *nodes_child_path(struct nodes *nodes, struct node *parent, const char *name);

/* Notes that a name was removed from the inode that had `status`. Takes over `pin_fd`, a descriptor
 * of that inode or -1. */
void nodes_unlink(struct nodes *nodes, struct node *parent, const char *name,
		  const struct stat *status, int pin_fd);

/* Swaps what two names stand for. A plain rename is that, after nodes_unlink() of its target. */
void nodes_exchange(struct nodes *nodes, struct node *parent, const char *name,
		    struct node *other_parent, const char *other_name);

/* A new descriptor from the node's pin, or a negative errno: -ESTALE without one. */
int nodes_duplicate_pin(struct nodes *nodes, struct node *node);

/* A path may be out of date while a rename or a removal is between its system call and this table.
 * Those hold this lock shared; whoever finds a path wrong takes it exclusively and tries again. It
 * comes before any node's lock. */
pthread_rwlock_t *nodes_moves_lock(struct nodes *nodes);

/* Notes attributes that are going to the kernel. Returns whether they are news to it. */
bool node_told(struct node *node, const struct stat *status);

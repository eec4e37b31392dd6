/* The inodes that the kernel knows, and the names by which it came to know them. nodes.c has the
 * invariants. Any thread may call. */
#pragma once

#include <glib.h>
#include <pthread.h>
#include <stdatomic.h>

#include "fs/dataset/identity.h"

enum { ROOT_NODE_ID = 1 };

/* Which contents of a file the kernel's page cache may hold. */
struct version {
	struct stamp stamp;
	bool is_trusted;       /* any change will move the stamp */
	uint32_t false_stamps; /* read_path_false_stamps() */
	/* If not 0, `metadata_ttl` vouches for the cache in the stamp's place, up to this
	 * monotonic time. */
	int64_t until_ns;
};

/* It stays valid while a request that names it is unanswered, or a handle is open on it. */
struct node {
	uint64_t id;
	mode_t type;
	uint64_t mounting;
	uint32_t epoch; /* the dataset's, when it was found */

	/* A directory's is held exclusively by a removal or a rename in it, from the system call to
	 * the entry in this table. A file's guards `locks`. */
	pthread_rwlock_t lock;
	_Atomic uint64_t move_count; /* of those removals and renames */
	struct file_locks *locks;    /* NULL while it has no record locks */
	atomic_bool ever_locked;
	atomic_bool was_created;      /* through the mount */
	atomic_bool was_written_back; /* from a mapping */
	atomic_bool checks_faults;    /* see locks_admit_read() */

	_Atomic uint32_t
		mappable_count;	    /* of its handles with O_RDWR, which a writable mapping needs */
	GHashTable *page_checksums; /* twins.c's, under its lock */

	/* What the kernel was last told; see node_told(). */
	_Atomic int64_t told_ctime_ns;
	_Atomic int64_t told_size_bytes;
	_Atomic uint64_t sure_size_bytes; /* the size that it holds is at least this */
	_Atomic int64_t checked_ns;	  /* when NFS was last made to check this directory, or 0 */
	_Atomic int64_t lookup_ns; /* what the last lookup took, until an open has counted that */

	/* handles.c's, and but for the atomic ones under its lock. */
	GQueue handles;
	_Atomic uint32_t descriptor_count; /* of handles, until they have closed theirs */
	struct version cached;
	bool ever_opened;
	atomic_bool has_dormant_handle;
	_Atomic uint32_t transfer_count; /* READs and WRITEs */
	_Atomic uint32_t wake_count;
	_Atomic int64_t last_used_ns;

	/* nodes.c's, under its lock. */
	struct identity identity;
	uint64_t references;  /* the kernel's lookups, handles, and names inside this directory */
	GQueue links;	      /* the latest first; a directory has at most one */
	uint32_t found_count; /* see nodes_found_count() */
	int pin_fd;	      /* keeps a node without names within reach, or -1 */
};

/* With `renews_links`, a symbolic link that could be taken for its successor is a new node each
 * time that it is found. The kernel may then keep a target for as long as it keeps the name. */
struct nodes *nodes_new(bool renews_links);

/* NULL for an id that is not the dataset's. */
struct node *nodes_find(struct nodes *nodes, uint64_t id);

/* Notes what a name was found to be, or with a NULL name a file that has none yet. Returns the node
 * with one more reference. */
struct node *nodes_remember(struct nodes *nodes, struct node *parent, const char *name,
			    const struct identity *identity);

/* Counts the times that a name was found in a directory. 0 if the node has gone. */
uint32_t nodes_found_count(struct nodes *nodes, uint64_t id);

/* Notes that a name was not found. */
void nodes_drop_name(struct nodes *nodes, struct node *parent, const char *name);

bool nodes_match(struct nodes *nodes, uint64_t id, const struct identity *identity);

/* Its number in the dataset, or 0 if its identity has none. */
ino_t nodes_inode(struct nodes *nodes, const struct node *node);

/* The id of the node that a name stands for, or 0. */
uint64_t nodes_id_of(struct nodes *nodes, struct node *parent, const char *name);

/* That node itself, with one more reference, or NULL. */
struct node *nodes_find_and_hold(struct nodes *nodes, struct node *parent, const char *name);
/* The id of the directory that has the node's latest name, or 0. */
uint64_t nodes_parent_id(struct nodes *nodes, const struct node *node);

/* Lets a directory go on under the identity that its name has now, on the same mounting. With
 * `keeps_number`, only if that has the same inode number. */
bool nodes_renumber(struct nodes *nodes, uint64_t id, const struct identity *identity,
		    bool keeps_number);

void nodes_hold(struct nodes *nodes, struct node *node);
void nodes_forget(struct nodes *nodes, uint64_t id, uint64_t references);

/* A new string: the path by the node's nth name, or NULL if it has no such name. */
char *nodes_path(struct nodes *nodes, struct node *node, unsigned nth);
char *nodes_child_path(struct nodes *nodes, struct node *parent, const char *name);

/* New strings: the node's latest few paths whose last name the kernel was given after `since_ns`.
 * One whose directory has lost its own name is empty. NULL if the node has only one name. */
GStrv nodes_recent_paths(struct nodes *nodes, struct node *node, int64_t since_ns);

/* New strings: the names that are known in a directory. It takes time for all names anywhere. */
GStrv nodes_names_in(struct nodes *nodes, const struct node *parent);

/* Notes that a name was removed from a file, and whether that was its last. Takes over `pin_fd`, a
 * descriptor of the file or -1. */
void nodes_unlink(struct nodes *nodes, struct node *parent, const char *name,
		  const struct identity *identity, bool was_last, int pin_fd);

/* Swaps what two names stand for. A plain rename is that, after nodes_unlink() of its target. */
void nodes_exchange(struct nodes *nodes, struct node *parent, const char *name,
		    struct node *other_parent, const char *other_name);

/* A new descriptor from the node's pin, or a negative errno: -ESTALE without one. */
int nodes_duplicate_pin(struct nodes *nodes, struct node *node);

/* Waits for the removals and renames that are under way in the directories above a node. Returns a
 * number that changes whenever any path of the node does. Hold no node's lock. */
uint64_t nodes_await_moves(struct nodes *nodes, struct node *node);

/* Notes attributes that are going to the kernel. Returns whether they are news to it. */
bool node_told(struct node *node, const struct stat *status);
bool node_was_told(const struct node *node, const struct stat *status);

/* Notes that the kernel may come to hold this size. */
void node_may_shrink(struct node *node, uint64_t size_bytes);

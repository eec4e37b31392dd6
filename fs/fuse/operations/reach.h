/* From a node to a descriptor of the same inode in the dataset.
 *
 * A name is only a hint: what it leads to is checked against the node, so a rename or a swap can
 * never make one file answer for another. Where no name holds any more, an open handle or the
 * node's pin does. Failing all that the answer is -ESTALE, on which the kernel looks the path up
 * afresh and tries once more. */
#pragma once

#include "fs/base/clock.h"
#include "fs/base/io.h"
#include "fs/fuse/state/mount.h"

struct reached {
	struct node *node;
	int fd;
	struct file_status status;
	char *path; /* NULL if it was not reached by name */

	const struct mount *mount;
	pid_t thread; /* that is asking */
	bool is_open;
	bool is_deferred;      /* it is being opened, and yet the descriptor has O_PATH */
	struct handle *lender; /* if the descriptor is borrowed */
};

void reached_clear(struct reached *reached);

/* Declares one that is cleared at the end of its scope. */
#define auto_reached(name) \
	__attribute__((cleanup(reached_clear))) struct reached name = { .fd = -1 }

/* Gives a descriptor that may be O_PATH or borrowed. The control folder's ids give -EPERM. */
int reach(fuse_req_t request, fuse_ino_t id, struct reached *reached);

/* The same for a request that the kernel tries again after -ESTALE, and that must not get a file
 * which has left the caller's path for another. */
int reach_by_path(fuse_req_t request, fuse_ino_t id, struct reached *reached);

/* The same for an operation that changes the dataset: -EROFS if that is not allowed. */
int reach_to_change(fuse_req_t request, fuse_ino_t id, struct reached *reached);

/* Gives a new descriptor with the flags of open(2), which the caller may steal. */
int reach_and_open(fuse_req_t request, fuse_ino_t id, int flags, struct reached *reached);
/* Replaces the descriptor with a new one that has such flags, and the status with its. */
int reopen_reached(struct reached *reached, int flags);

/* Whether a node belongs to a filesystem that is no longer the dataset. */
static inline bool is_outdated(const struct mount *mount, const struct node *node)
{
	return node->id != ROOT_NODE_ID && node->epoch != dataset_epoch(mount->dataset);
}

/* Whether attributes that the kernel is to keep for `metadata_ttl` have to come from the server. An
 * NFS client's own may be a minute old already. */
static inline bool must_ask_server(const struct mount *mount, const struct file_status *status)
{
	return status->filesystem.traits & FS_CLOSE_TO_OPEN && mount->name_timeout_s > 0 &&
	       !mount->immutable;
}

/* What is left of a timeout that began when the dataset was asked. The kernel counts it from when
 * the caller next runs, and in whole ticks, so a little is held back. */
static inline double time_left_s(double timeout_s, int64_t asked_ns)
{
	double held_back_s = MIN(timeout_s / 16, 0.1);

	return MAX(timeout_s - held_back_s - (double)(monotonic_ns() - asked_ns) / NS_PER_S, 0);
}

/* Has a directory's node go on under the identity that its name has now, if the difference may be
 * only that the filesystem has forgotten it. So it stays someone's working directory. */
bool accept_renumbering(const struct mount *mount, uint64_t id, int fd,
			const struct file_status *status, const struct identity *identity);

/* With `dirsync` or `sync`, makes a change of a directory last. */
int sync_if_asked(const struct reached *directory);

/* Whether a directory on a share cannot be the node's own, whatever its identity says. */
bool has_removed_number(const struct mount *mount, uint64_t id, const struct file_status *status);

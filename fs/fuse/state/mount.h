/* One mount, as its requests see it, and the ways to answer them. */
#pragma once

#include <errno.h>
#include <fuse_lowlevel.h>
#include <stdbool.h>
#include <unistd.h>

#include "fs/base/clock.h"
#include "fs/base/io.h"
#include "fs/fuse/state/nodes.h"
#include "fs/fuse/state/owners.h"
#include "fs/maintain/engine.h"

/* A change behind our back must show within a second. The kernel trusts attributes for
 * this long, and the watcher looks at every open file twice in that time. */
#define FRESHNESS_S 0.8

/* Constant while requests are served, but for the flags. */
struct mount {
	struct fuse_session *session;
	const char *mountpoint;
	dev_t device; /* the mount's own */
	struct dataset *dataset;
	struct engine *engine;
	struct read_path *read_path; /* the engine's */
	struct nodes *nodes;
	struct anchors *anchors;
	struct handles *handles;
	struct twins *twins;
	struct written *written;
	struct slow_requests *slow_requests;
	struct retries *retries;
	struct listers *listers;
	struct follower *follower;
	_Atomic unsigned long flags; /* MS_NOATIME and its kind; a remount changes them */
	double name_timeout_s, attribute_timeout_s; /* in the kernel */
	bool immutable;
	bool may_poll;
	bool read_only; /* enforced here: the kernel's flag would lock the control file too */
	bool kernel_checks_access, kernel_checks_acls;
	uid_t owner;
	gid_t group;
	struct owners *owners;
	struct timespec started;
	struct stat root_when_away; /* so that the control folder stays within reach */
	int ready_fd;		    /* for daemon_ready() */
};

static inline struct mount *mount_of(fuse_req_t request)
{
	return fuse_req_userdata(request);
}

/* Whether `metadata_ttl` is long enough for the kernel to keep listings and the targets of links.
 */
static inline bool has_long_ttl(const struct mount *mount)
{
	return mount->name_timeout_s > FRESHNESS_S;
}

/* The monotonic time up to which what is learnt now may be relied on. It leaves the watcher the
 * time to empty a cache before that is older than `metadata_ttl`. */
static inline int64_t ttl_deadline_ns(const struct mount *mount)
{
	return monotonic_ns() + (int64_t)((mount->name_timeout_s - FRESHNESS_S) * NS_PER_S);
}

static inline struct listings *listings_of(const struct mount *mount)
{
	return read_path_listings(mount->read_path);
}

/* With `immutable` a name is its own identity, since its attributes may be the catalog's. */
static inline struct identity identity_by_name(const struct mount *mount, mode_t mode)
{
	return (struct identity){ .epoch = dataset_epoch(mount->dataset), .type = mode & S_IFMT };
}

static inline struct identity identify(const struct mount *mount, int fd,
				       const struct file_status *status)
{
	return mount->immutable ? identity_by_name(mount, status->stat.st_mode)
				: identity_of(mount->dataset, fd, status);
}

/* Answers with success or a negative errno. ENOSYS would turn the operation off for good. */
static inline void reply_status(fuse_req_t request, int status)
{
	fuse_reply_err(request, status == -ENOSYS ? EOPNOTSUPP : status < 0 ? -status : 0);
}

/* Each of these fills in the operations of one file: those of fs/fuse/operations, and the locks. */
void add_attribute_operations(struct fuse_lowlevel_ops *operations);
void add_data_operations(struct fuse_lowlevel_ops *operations);
void add_listing_operations(struct fuse_lowlevel_ops *operations);
void add_lock_operations(struct fuse_lowlevel_ops *operations);
void add_lookup_operations(struct fuse_lowlevel_ops *operations);
void add_name_operations(struct fuse_lowlevel_ops *operations);
void add_open_operations(struct fuse_lowlevel_ops *operations);

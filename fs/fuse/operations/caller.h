/* Acting as the user who made a request, so that the dataset's filesystem decides what they may do
 * and whose a new file is. This changes the calling thread alone, and only in a root daemon. */
#pragma once

#include "fs/fuse/state/mount.h"

struct caller {
	const struct mount *mount; /* set while the thread is someone else */
};

/* Lasts until caller_leave(). Call nothing of the engine's in between. */
int caller_enter(struct caller *caller, fuse_req_t request);

/* The same for making a file: -EPERM if the daemon cannot give it to the caller. */
int caller_enter_to_create(struct caller *caller, fuse_req_t request);

void caller_leave(struct caller *caller);

/* Declares one that leaves at the end of its scope. */
#define auto_caller(name) __attribute__((cleanup(caller_leave))) struct caller name = { 0 }

/* Makes one system call as the caller, and gives its result or a negative errno. */
#define as_caller(request, call)                                 \
	({                                                       \
		auto_caller(acting);                             \
		caller_enter(&acting, request) ?: checked(call); \
	})

/* Whether the request is the mount's owner's, or root's. */
bool caller_is_owner(fuse_req_t request);

/* The kernel has checked another user's rights, but by attributes that may be a moment old. This
 * asks the dataset. `mask` is as for access(2), and `status` is the descriptor's. */
int caller_confirm_rights(fuse_req_t request, int fd, const struct stat *status, int mask);
/* Whether that would not need to ask. */
bool caller_surely_may(fuse_req_t request, const struct stat *status, int mask);

/* A new file's mode: less the caller's umask, unless the directory has a default ACL. */
mode_t caller_creation_mode(fuse_req_t request, int directory_fd, mode_t mode);

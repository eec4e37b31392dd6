#include "fs/fuse/operations/caller.h"

#include <fcntl.h>
#include <sys/fsuid.h>
#include <sys/syscall.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "fs/base/io.h"

enum { USUAL_GROUPS = 64 };

/* The C library's setgroups() would change every thread. */
static int set_thread_groups(int count, const gid_t *groups)
{
#ifdef SYS_setgroups32
	return checked(syscall(SYS_setgroups32, count, groups));
#else
	return checked(syscall(SYS_setgroups, count, groups));
#endif
}

int caller_enter(struct caller *caller, fuse_req_t request)
{
	const struct mount *mount = mount_of(request);
	const struct fuse_ctx *context = fuse_req_ctx(request);

	if (mount->owner != 0 || (context->uid == 0 && context->gid == mount->group))
		return 0;
	/* A caller whom /proc does not show has no supplementary groups. */
	gid_t usual[USUAL_GROUPS];
	int count = fuse_req_getgroups(request, USUAL_GROUPS, usual);
	g_autofree gid_t *many = count > USUAL_GROUPS ? g_new(gid_t, (size_t)count) : NULL;
	int found = many ? fuse_req_getgroups(request, count, many) : count;
	int error = set_thread_groups(MAX(MIN(found, count), 0), many ?: usual);

	if (error)
		return error;
	caller->mount = mount;
	setfsgid(context->gid);
	setfsuid(context->uid);
	/* These calls report no errors, but an impossible id reads the one in force. */
	if ((gid_t)setfsgid((gid_t)-1) != context->gid ||
	    (uid_t)setfsuid((uid_t)-1) != context->uid)
		return -EPERM;
	return 0;
}

int caller_enter_to_create(struct caller *caller, fuse_req_t request)
{
	if (mount_of(request)->owner != 0 && !caller_is_owner(request))
		return -EPERM;
	return caller_enter(caller, request);
}

/* Root needs no supplementary groups, so the daemon's own are not put back. */
void caller_leave(struct caller *caller)
{
	if (!caller->mount)
		return;
	setfsuid(caller->mount->owner);
	setfsgid(caller->mount->group);
	set_thread_groups(0, NULL);
	caller->mount = NULL;
}

bool caller_is_owner(fuse_req_t request)
{
	uid_t user = fuse_req_ctx(request)->uid;

	return user == 0 || user == mount_of(request)->owner;
}

bool caller_surely_may(fuse_req_t request, const struct stat *status, int mask)
{
	mode_t for_all = (mode_t)mask * (S_IXUSR | S_IXGRP | S_IXOTH);

	return caller_is_owner(request) ||
	       (!(mask & W_OK) && (status->st_mode & for_all) == for_all);
}

int caller_confirm_rights(fuse_req_t request, int fd, const struct stat *status, int mask)
{
	if (caller_surely_may(request, status, mask))
		return 0;
	return as_caller(request, faccessat(AT_FDCWD, fd_path(fd).text, mask, AT_EACCESS));
}

mode_t caller_creation_mode(fuse_req_t request, int directory_fd, mode_t mode)
{
	mode_t masked = mode & ~fuse_req_ctx(request)->umask;

	if (masked != mode &&
	    getxattr(fd_path(directory_fd).text, "system.posix_acl_default", NULL, 0) > 0)
		return mode;
	return masked;
}

#include "fs/base/detached.h"

#include <fcntl.h>
#include <linux/mount.h>
#include <sys/syscall.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"

/* The C library has these calls only from 2.36. */

int detached_clone(const char *path)
{
	return checked(syscall(SYS_open_tree, AT_FDCWD, path, OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC));
}

int detached_empty(void)
{
	auto_fd context = checked(syscall(SYS_fsopen, "tmpfs", FSOPEN_CLOEXEC));

	if (context < 0)
		return context;
	return checked(syscall(SYS_fsconfig, context, FSCONFIG_CMD_CREATE, NULL, NULL, 0))
		       ?: checked(syscall(SYS_fsmount, context, FSMOUNT_CLOEXEC,
					  MOUNT_ATTR_RDONLY));
}

int detached_attach(int fd, const char *path)
{
	return checked(syscall(SYS_move_mount, fd, "", AT_FDCWD, path, MOVE_MOUNT_F_EMPTY_PATH));
}

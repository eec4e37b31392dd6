#include "fs/dataset/beneath.h"

#include <fcntl.h>
#include <linux/openat2.h>
#include <stdbool.h>
#include <string.h>
#include <sys/syscall.h>

#include "fs/base/cleanup.h"

static bool climbs(const char *path)
{
	for (const char *dots = path; (dots = strstr(dots, "..")); dots += 2)
		if ((dots == path || dots[-1] == '/') && (!dots[2] || dots[2] == '/'))
			return true;
	return *path == '/';
}

static int open_name(int directory_fd, const char *name, int flags)
{
	int fd = openat(directory_fd, *name ? name : ".", flags | O_NOFOLLOW | O_CLOEXEC);

	return fd < 0 ? -errno : fd;
}

int open_beneath_stepwise(int directory_fd, const char *path, int flags)
{
	g_autofree char *names = g_strdup(path);
	char *rest = names, *name = strsep(&rest, "/");
	auto_fd held = -1;

	if (climbs(path))
		return -EXDEV;
	for (; rest; name = strsep(&rest, "/")) {
		directory_fd = open_name(directory_fd, name, O_PATH | O_DIRECTORY);
		if (directory_fd < 0)
			return directory_fd;
		clear_fd(&held);
		held = directory_fd;
	}
	return open_name(directory_fd, name, flags);
}

int open_beneath(int directory_fd, const char *path, int flags)
{
	struct open_how how = {
		.flags = (unsigned)flags | O_NOFOLLOW | O_CLOEXEC,
		.resolve = RESOLVE_BENEATH | RESOLVE_NO_SYMLINKS,
	};

	if (climbs(path))
		return -EXDEV;
	long fd = syscall(SYS_openat2, directory_fd, *path ? path : ".", &how, sizeof(how));

	if (fd >= 0)
		return (int)fd;
	/* Sandboxes refuse the call with either of the first two. The last is past PATH_MAX. */
	if (errno == ENOSYS || errno == EPERM || errno == ENAMETOOLONG)
		return open_beneath_stepwise(directory_fd, path, flags);
	return -errno;
}

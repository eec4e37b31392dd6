#include "fs/commands/namespace.h"

#include <fcntl.h>
#include <linux/capability.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "fs/base/cleanup.h"

static int write_own(const char *name, const char *text)
{
	g_autofree char *path = g_strconcat("/proc/self/", name, NULL);
	auto_fd fd = open(path, O_WRONLY | O_CLOEXEC);

	return fd < 0 || write(fd, text, strlen(text)) < 0 ? -errno : 0;
}

static int enter_as_user(void)
{
	g_autofree char *user = g_strdup_printf("%u %u 1", geteuid(), geteuid());
	g_autofree char *group = g_strdup_printf("%u %u 1", getegid(), getegid());

	if (unshare(CLONE_NEWUSER | CLONE_NEWNS))
		return -errno;
	return write_own("setgroups", "deny") ?: write_own("uid_map", user) ?: write_own("gid_map", group);
}

int namespace_enter(struct failure *why)
{
	int error = unshare(CLONE_NEWNS) ? enter_as_user() : 0;

	if (!error && mount(NULL, "/", NULL, MS_REC | MS_SLAVE, NULL))
		error = -errno;
	if (!error)
		return 0;
	return fail(why, error,
		    "run needs root or user namespaces, and this system refuses them (%s); "
		    "'huddlefs DATASET DATASET' mounts in place without",
		    error == -ENOSPC ? "user.max_user_namespaces is reached" : g_strerror(-error));
}

/* Root keeps its capabilities anyway. */
void namespace_pass_on_right(void)
{
	struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3];

	if (!geteuid() || syscall(SYS_capget, &header, sets))
		return;
	sets[CAP_TO_INDEX(CAP_SYS_ADMIN)].inheritable |= CAP_TO_MASK(CAP_SYS_ADMIN);
	syscall(SYS_capset, &header, sets);
	prctl(PR_CAP_AMBIENT, PR_CAP_AMBIENT_RAISE, CAP_SYS_ADMIN, 0, 0);
}

#include "fs/fuse/remount.h"

#include <fcntl.h>
#include <jansson.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "fs/base/cleanup.h"
#include "fs/base/log.h"
#include "fs/fuse/control_folder.h"
#include "fs/fuse/reach.h"

/* By a descriptor, so that it cannot hit another mount that has taken the path. */
static int change_flags(const struct mount_entry *entry, unsigned long flags, struct failure *why)
{
	auto_fd fd = open(entry->point, O_PATH | O_CLOEXEC);
	struct statx status;

	/* With no field asked for, FUSE answers by itself, and answers anyone. */
	if (fd < 0 || statx(fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, 0, &status))
		return fail_errno(why, -errno, "cannot remount %s", entry->point);
	if (makedev(status.stx_dev_major, status.stx_dev_minor) != entry->device)
		return fail(why, -EBUSY, "cannot remount %s: another mount hides it", entry->point);
	if (!(flags & MS_NOATIME))
		flags |= MS_RELATIME; /* or else the old ones would stay */
	if (mount(NULL, fd_path(fd).text, NULL, MS_REMOUNT | flags, NULL))
		return fail_errno(why, -errno, "cannot remount %s", entry->point);
	return 0;
}

int remount_flags(const struct mount_entry *mount, unsigned long flags, struct failure *why)
{
	return change_flags(mount, flags | MS_BIND, why);
}

static char *control_path(const char *mountpoint, const char *name)
{
	return g_build_filename(mountpoint, CONTROL_FOLDER_NAME, name, NULL);
}

static int pass_settings(const char *mountpoint, const GPtrArray *assignments, struct failure *why)
{
	g_autofree char *path = control_path(mountpoint, "control");

	for (unsigned i = 0; i < assignments->len; i++) {
		g_autofree char *command = g_strconcat("set ", assignments->pdata[i], NULL);
		auto_fd fd = open(path, O_WRONLY | O_CLOEXEC);

		if (fd < 0 || write(fd, command, strlen(command)) < 0)
			return fail_errno(why, -errno, "cannot %s on %s", command, mountpoint);
	}
	return 0;
}

/* mount(8) says "rw" whenever the mount table does, asked or not, so that cannot lift the daemon's
 * own `ro`. The kernel's flag is set last, since it refuses commands too. */
int remount(const struct invocation *invocation, struct failure *why)
{
	owned(mount_table) table = mount_table_read();
	g_autofree char *point = realpath(invocation->mountpoint, NULL);
	const struct mount_entry *entry = point ? mount_table_find_huddlefs(table, point) : NULL;

	if (!entry)
		return fail(why, -EINVAL, "cannot remount %s: huddlefs is not mounted there",
			    invocation->mountpoint);
	g_autofree char *stats_path = control_path(point, "stats.json");
	json_auto_t *stats = json_load_file(stats_path, 0, NULL);
	const char *dataset = json_string_value(json_object_get(stats, "dataset"));
	bool stays_read_only = json_is_true(json_object_get(stats, "read_only"));
	bool locks = invocation->options.read_only && !stays_read_only;
	unsigned long flags =
		invocation->flags | (dataset ? mount_table_restrictions(table, dataset) : 0);
	int error = 0;

	if (stays_read_only && !invocation->options.read_only)
		log_line(LOG_INFO, "%s was mounted read-only, and stays so", point);
	if (!locks || invocation->assignments->len)
		error = change_flags(entry, flags, why)
				?: pass_settings(point, invocation->assignments, why);
	return error || !locks ? error : change_flags(entry, flags | MS_RDONLY, why);
}

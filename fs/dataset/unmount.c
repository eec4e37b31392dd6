#include "fs/dataset/unmount.h"

#include <errno.h>

#include "fs/dataset/mount_table.h"

dev_t huddlefs_device_at(const char *point)
{
	owned(mount_table) table = mount_table_read();
	const struct mount_entry *entry = mount_table_find_huddlefs(table, point);

	return entry ? entry->device : 0;
}

void unmount_huddlefs(const char *point, dev_t device, int flags)
{
	if (!device || huddlefs_device_at(point) != device ||
	    !umount2(point, MNT_DETACH | UMOUNT_NOFOLLOW | flags) || errno != EPERM)
		return;
	g_spawn_sync("/", (char *[]){ "fusermount3", "-uzq", "--", (char *)point, NULL }, NULL,
		     G_SPAWN_SEARCH_PATH, NULL, NULL, NULL, NULL, NULL, NULL);
}

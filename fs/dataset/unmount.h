/* Removing a mount of huddlefs, and never what lies under it: in place, that may be the share. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

/* The device of the huddlefs that is on top at an absolute and canonical path, or 0. */
dev_t huddlefs_device_at(const char *point);

/* Detaches the mount if it is still on top there. `flags` are further ones for umount2(2), which an
 * ordinary user goes without. */
void unmount_huddlefs(const char *point, dev_t device, int flags);

/* In a user namespace, the ids of other users and groups all show as one that has no meaning, and
 * the kernel refuses to write to a FUSE file that has it. Such files are shown as the daemon's own;
 * the dataset still decides what may be done. */
#pragma once

#include <sys/stat.h>

struct owners {
	uid_t unmapped_user; /* -1 if every id has a meaning */
	gid_t unmapped_group;
};

struct owners owners_find(void);
struct stat owners_show(const struct owners *owners, const struct stat *status);

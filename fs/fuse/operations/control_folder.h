/* MOUNTPOINT/.huddlefs and its files, which have ids of their own and no nodes. Each function
 * that takes a request answers it. */
#pragma once

#include <string.h>

#include "fs/fuse/state/mount.h"

#define CONTROL_FOLDER_NAME ".huddlefs"

static inline bool is_control_id(fuse_ino_t id)
{
	return id >> 63;
}

static inline bool is_control_name(fuse_ino_t parent, const char *name)
{
	return is_control_id(parent) ||
	       (parent == ROOT_NODE_ID && !strcmp(name, CONTROL_FOLDER_NAME));
}

void control_folder_forget(fuse_ino_t id);
void control_folder_lookup(fuse_req_t request, fuse_ino_t parent, const char *name);
void control_folder_getattr(fuse_req_t request, fuse_ino_t id);
void control_folder_setattr(fuse_req_t request, fuse_ino_t id, int fields);
void control_folder_open(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file);
void control_folder_read(fuse_req_t request, GBytes *contents, size_t size, off_t offset);
void control_folder_write(fuse_req_t request, fuse_ino_t id, const char *text, size_t length);

/* One entry of its listing, or NULL past the last. */
const char *control_folder_name(const struct mount *mount, off_t index, struct stat *status);

/* Whether the caller may do what the mask of access(2) says: 0 or -EACCES. */
int control_folder_check_access(fuse_req_t request, fuse_ino_t id, int mask);

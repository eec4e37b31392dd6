/* Other filesystems to put a dataset on. They need root, and last until the rig ends. */
#pragma once

#include "tests/support/rig.h"

/* Each shows `folder` at `mountpoint`, makes both if need be, and returns the daemon. bindfs has
 * the inode numbers and times of the folder, and no generations. sshfs numbers inodes in the order
 * of lookup, and has no ctime. `options` may be NULL. */
pid_t mount_bindfs(struct rig *rig, const char *folder, const char *mountpoint,
		   const char *options);
pid_t mount_sshfs(struct rig *rig, const char *folder, const char *mountpoint, const char *options);

/* mergerfs has the times of the folder, and here numbers inodes in the order of lookup. */
pid_t mount_mergerfs(struct rig *rig, const char *folder, const char *mountpoint);

/* Without its disk cache, rclone uploads a file as it is written, until the first FLUSH. */
pid_t mount_rclone(struct rig *rig, const char *folder, const char *mountpoint);

/* A squashfs image of the folder, in which every time is the same. */
void mount_image(struct rig *rig, const char *folder, const char *mountpoint);

/* `flags` are those of mount(2). */
void mount_tmpfs(const char *mountpoint, unsigned long flags);
void mount_bound(const char *folder, const char *mountpoint);

/* As rig_freeze() and rig_thaw(). */
void daemon_freeze(pid_t daemon);
void daemon_thaw(pid_t daemon);

/* Has a system call fail, as a sandbox would, for this thread and all that it starts. */
void forbid_system_call(int number, int error);

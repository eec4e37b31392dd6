/* The connection to the kernel: mounting, and what is agreed with it. */
#pragma once

#include "fs/fuse/state/mount.h"
#include "fs/options/invocation.h"

/* Mounts with those of mount->flags that libfuse knows, and sets mount->session. Requests wait
 * until the workers start. */
int session_mount(struct mount *mount, const struct invocation *invocation, struct failure *why);

/* Unmounts, unless that has been done, even if files are open. */
void session_unmount(struct mount *mount);

/* In place of fuse_session_process_buf(), since not every libfuse passes on all that the kernel
 * can do. */
void session_process(struct fuse_session *session, const struct fuse_buf *request);

/* "-o remount", as mount(8) asks for it. The daemon learns the new flags from the mount table. */
int session_remount(const struct invocation *invocation, struct failure *why);

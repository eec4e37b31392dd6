/* The connection to the kernel: mounting, and what is agreed with it. */
#pragma once

#include "fs/fuse/mount.h"
#include "fs/options/invocation.h"

/* Mounts with those of mount->flags that libfuse knows, and sets mount->session. Requests wait
 * until loop_run() serves them. */
int session_mount(struct mount *mount, const struct invocation *invocation, struct failure *why);

/* Unmounts, unless that has been done, even if files are open. */
void session_unmount(struct mount *mount);

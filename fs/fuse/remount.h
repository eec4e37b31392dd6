/* Changing a mount that exists. */
#pragma once

#include "fs/dataset/mount_table.h"
#include "fs/options/invocation.h"

/* Gives a mount these of the flags that each mount has for itself. It needs root. */
int remount_flags(const struct mount_entry *mount, unsigned long flags, struct failure *why);

/* "-o remount", as mount(8) asks for it. The daemon learns the new flags from the mount table. */
int remount(const struct invocation *invocation, struct failure *why);

/* Follows the mount table: a dataset that arrives late or is mounted anew, the restrictions of its
 * mount, and a remount of our own. */
#pragma once

#include "fs/fuse/state/mount.h"

/* Call it before mounting: it adds the dataset's restrictions to mount->flags. */
struct follower *follower_new(struct mount *mount);

/* Call it between mounting and serving. It sets the flags that libfuse does not know. */
int follower_attach(struct follower *follower, struct failure *why);

/* Its thread tells the kernel what to forget, so it runs only while the workers answer. */
void follower_start(struct follower *follower);
void follower_stop(struct follower *follower);

/* Returns once the dataset is what is mounted at its path now. Any thread may call. */
void follower_catch_up(struct follower *follower);

/* Has the kernel drop what it has cached of the dataset. It waits for the workers, so the caller
 * must be none of them, and hold no lock. */
void forget_kernels_names(const struct mount *mount);

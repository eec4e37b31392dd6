/* The side of fs/options/job.h that a shared daemon takes: it lets jobs and commands in, and ends
 * the mount when it is of no more use. For the main thread. */
#pragma once

#include "fs/fuse/state/mount.h"
#include "fs/options/invocation.h"

struct clients;

/* Call it before mounting, with the state locked. Clients wait until the next. */
int clients_new(const struct mount *mount, const struct invocation *invocation,
		struct clients **result, struct failure *why);
/* Call it once the workers answer. */
void clients_start(struct clients *clients);
/* Has the mount end with the last job, whatever is owed. */
void clients_dismiss(struct clients *clients);
/* Only after clients_start(). Clients that come later wait for the next. */
void clients_stop(struct clients *clients);
/* Call it once the state's lock is free, since those then start another daemon. It takes NULL. */
void clients_free(struct clients *clients);

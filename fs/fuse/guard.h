/* A process that removes a mount in place if its daemon is killed. A dead mount there would hide
 * the dataset from everyone. */
#pragma once

#include <sys/types.h>

/* The program runs guard_main() if this is its argv[0]. */
#define GUARD_NAME "huddle-guard"

/* Returns its id, or a negative errno. Call it from the main thread, before the mount serves. */
pid_t guard_start(const char *mountpoint, dev_t device);

/* Ends it, with nothing unmounted. Does nothing for an id that is not above 0. */
void guard_stop(pid_t guard);

_Noreturn void guard_main(char **argv);

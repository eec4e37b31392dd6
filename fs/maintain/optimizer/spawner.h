/* Starts the optimizer's process from a thread with a descriptor table of its own, so that the
 * process never has a copy of a file that is open through the mount. descriptors.h says why. */
#pragma once

#include <sys/types.h>

/* Call it before the mount serves. */
struct spawner *spawner_new(void);
void spawner_free(struct spawner *spawner);

/* Returns the id of a new child that has `fd` as its standard input. One thread at a time. */
pid_t spawner_start_worker(struct spawner *spawner, int fd);

/* Requests that can take any time, each on a thread of its own, so that no number of them can use
 * up the workers. */
#pragma once

#include "fs/fuse/mount.h"

struct errand;

struct errands *errands_new(void);

/* Calls off every errand, present and future, and waits until the present ones are answered. */
void errands_stop(struct errands *errands);
void errands_free(struct errands *errands);

/* Answers the request with what `run` returns: a negative errno, 0, or the count of a write.
 * `data` is then given to g_free(). */
void errand_start(fuse_req_t request, int (*run)(struct errand *errand, void *data), void *data);

/* Whether the caller was interrupted, or the mount is ending. Cheap, from any thread. */
bool errand_called_off(const struct errand *errand);

/* Sleeps for at most that long: errands_wake() or being called off ends it early. */
void errand_pause(struct errand *errand, int64_t duration_ns);
void errands_wake(struct errands *errands);

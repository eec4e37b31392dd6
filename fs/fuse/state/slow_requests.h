/* Requests that can take any time, each on a thread of its own, so that no number of them can use
 * up the workers. */
#pragma once

#include "fs/fuse/state/mount.h"

struct slow_request;

struct slow_requests *slow_requests_new(void);

/* Calls off every slow request, present and future, and waits until the present ones are
 * answered. */
void slow_requests_stop(struct slow_requests *slow_requests);

/* Answers the request with what `run` returns: a negative errno, 0, or the count of a write.
 * `data` is then given to g_free(). */
void slow_request_start(fuse_req_t request, int (*run)(struct slow_request *slow, void *data),
			void *data);

const struct mount *slow_request_mount(const struct slow_request *slow);

/* Whether the mount is ending. */
bool slow_requests_are_stopping(const struct slow_requests *slow_requests);

/* Whether the caller was interrupted, or the mount is ending. Cheap, from any thread. */
bool slow_request_called_off(const struct slow_request *slow);

/* Sleeps for at most that long: slow_requests_wake() or being called off ends it early. */
void slow_request_pause(struct slow_request *slow, int64_t duration_ns);
void slow_requests_wake(struct slow_requests *slow_requests);

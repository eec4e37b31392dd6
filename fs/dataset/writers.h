/* Writes that outlast their timestamp.
 *
 * A write sets the file's times as it begins, and may then go on for long. Bytes that are read
 * meanwhile can change under a stamp that never does. ext4 and XFS let readers in beside an
 * O_DIRECT overwrite, and nothing that a reader can do waits for an asynchronous one. A store
 * through a mapping sets the times only if its page was clean. */
#pragma once

#include "fs/dataset/dataset.h"

/* Waits for the writes that can be waited for. True if any further change will move the stamp. For
 * a file that has not changed lately it makes no system call. */
bool writers_await(int fd, const struct file_status *status, int64_t now_ns);

/* The same, but it never waits on a local file. `fd` may be -1, and then that has to be long
 * unchanged. */
bool writers_are_absent(int fd, const struct file_status *status, int64_t now_ns);

/* Whether a file of a share has changed so lately that the server may have a writer whom its times
 * do not show yet, or a clock that is still in the same tick. */
bool writers_may_be_remote(const struct file_status *status, int64_t now_ns);

/* Has the next store through any mapping of the file set its times. */
void writers_protect_pages(int fd, const struct file_status *status);

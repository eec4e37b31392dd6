/* Writes that outlast their timestamp.
 *
 * A write sets the file's times as it begins, and may then go on for long. Bytes that are read
 * meanwhile can change under a stamp that never does. ext4 and XFS let readers in beside an
 * O_DIRECT overwrite, and nothing that a reader can do waits for an asynchronous one. */
#pragma once

#include "fs/dataset/dataset.h"

enum writers {
	WRITERS_NONE,	 /* any further change will move the stamp */
	WRITERS_PRESENT, /* the file is open for writing, and was written a moment ago */
	WRITERS_UNKNOWN, /* that cannot be found out, and it was written a moment ago */
};

/* Waits for the writes that can be waited for, and tells whether others may be under way. The stamp
 * must have settled. For a file that has not changed lately it makes no system call. */
enum writers writers_await(int fd, const struct file_status *status, int64_t now_ns);
/* Whether the stamp has settled, and nobody can change the file, even through a mapping, without
 * moving it. `fd` may be -1, and then a local file has to be long unchanged. */
bool writers_are_absent(int fd, const struct file_status *status, int64_t now_ns);

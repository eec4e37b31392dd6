/* What happens to the files of a folder. */
#pragma once

#include <sys/inotify.h>

#include "fs/base/cleanup.h"
#include "tests/support/files.h"

static inline int watch_folder(const char *folder, uint32_t events)
{
	int watch = must(inotify_init1(IN_CLOEXEC | IN_NONBLOCK));

	must(inotify_add_watch(watch, folder, events));
	return watch;
}

/* The events since the last call. Equal ones in a row count once. */
static inline unsigned count_events(int watch)
{
	_Alignas(struct inotify_event) char events[4096];
	unsigned count = 0;

	for (ssize_t length; (length = read(watch, events, sizeof(events))) > 0;)
		for (const char *at = events; at < events + length;) {
			const struct inotify_event *event = (const void *)at;

			count += !(event->mask & IN_ISDIR);
			at += sizeof(*event) + event->len;
		}
	return count;
}

/* Scope-bound cleanup. Memory uses GLib's g_autofree and g_autoptr; this adds the rest.
 * Ownership leaves a scope only through g_steal_pointer() or steal_fd(). */
#pragma once

#include <errno.h>
#include <glib.h>
#include <unistd.h>

#include "optimizer/mutex.h"

/* Closes *fd if it is open, and keeps errno. */
static inline void clear_fd(int *fd)
{
	int saved = errno;

	if (*fd >= 0)
		close(*fd);
	*fd = -1;
	errno = saved;
}

static inline int steal_fd(int *fd)
{
	int stolen = *fd;

	*fd = -1;
	return stolen;
}

#define auto_fd __attribute__((cleanup(clear_fd))) int

/* The files of MOUNTPOINT/.huddlefs, apart from FUSE. Any thread may call. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <sys/types.h>

#include "fs/control/actions.h"
#include "fs/maintain/engine.h"
#include "optimizer/problem.h"

struct control_file {
	const char *name;
	mode_t mode; /* permissions; the mount's owner and root count as the owner */
	/* Makes the contents that one open will see. */
	int (*read)(struct engine *engine, struct control_reader reader, GBytes **contents);
	/* Carries out one write(2) and returns when it is done, which can take long; NULL for a
	 * file that cannot be written. `stop` tells that the writer was interrupted. */
	int (*write)(struct engine *engine, const char *text, size_t length,
		     const struct stop *stop);
	bool begins_job; /* of its opener, which lasts until the file is released */
};

/* Ends with a NULL name. */
extern const struct control_file control_files[];

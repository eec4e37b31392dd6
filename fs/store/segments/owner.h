/* Which state a store folder belongs to.
 *
 * A mount deletes the segments that its catalog does not name, so two states must never use one
 * folder. The file OWNER_NAME there has the path of the state. */
#pragma once

#include <glib.h>

#include "fs/base/failure.h"

#define OWNER_NAME "huddlefs-owner"

struct store_owner {
	const char *state;     /* absolute and canonical */
	GHashTable *known_ids; /* the set of those of segments that its catalog had at the mount */
};

/* Makes the open folder the state's, or fails with -EBUSY if it has another state's segments. A
 * disk that cannot take the file is no failure, since it will take no segment either. */
int owner_claim(const struct store_owner *owner, const char *folder, int folder_fd,
		struct failure *why);

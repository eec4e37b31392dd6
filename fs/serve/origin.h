/* A file of the dataset, as its reader and the fetches for it share it. It is opened only when its
 * bytes are needed. Any thread may call. */
#pragma once

#include "fs/kept/kept.h"
#include "optimizer/mutex.h"

struct origin {
	const struct dataset *dataset;
	struct kept *kept;
	char *path;		      /* NULL if it has no name */
	struct file_status status;    /* when it was found */
	struct kept_version *version; /* under that status, or NULL */
	bool is_catalogued;	      /* with `immutable`: the status is the catalog's */

	_Atomic uint32_t references;
	int path_fd;	   /* O_PATH, or -1 */
	struct mutex lock; /* over opening */
	_Atomic int fd;	   /* -1 until it is opened */
};

/* Takes the reference to the version. */
struct origin *origin_new(const struct dataset *dataset, struct kept *kept, const char *path,
			  const struct file_status *status, struct kept_version *version);
struct origin *origin_share(struct origin *origin);
/* Drops one reference. */
void origin_free(struct origin *origin);
DEFINE_OWNED(origin)

/* These have it reach the file by a duplicate of a descriptor, and not by its path. The first takes
 * one with O_PATH, before the origin is shared. */
void origin_adopt_path_fd(struct origin *origin, int path_fd);
void origin_adopt_fd(struct origin *origin, int fd);

/* A descriptor for reading, which stays the origin's. On a share without generations it fails with
 * -ESTALE if the open finds another stamp, since that may be another file. */
int origin_fd(struct origin *origin);
/* Without opening it, if that can be helped. */
int origin_stat(struct origin *origin, struct file_status *status);

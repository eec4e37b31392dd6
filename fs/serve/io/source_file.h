/* A file of the dataset, as its reader and the fetches for it share it. It is opened only when its
 * bytes are needed. Any thread may call. */
#pragma once

#include "fs/serve/io/current_layout.h"

struct source_file {
	struct dataset_io *io;
	char *path;		    /* NULL if it has no name */
	uint64_t key;		    /* tells files apart: a hash of the path */
	struct file_status status;  /* when it was found */
	struct store_handle stored; /* under that status */
	bool is_catalogued;	    /* with `immutable`: the status is the catalog's */
	_Atomic uint32_t references;
	int path_fd;	   /* O_PATH, or -1 */
	struct mutex lock; /* over opening */
	_Atomic int fd;	   /* -1 until it is opened */
};

enum source_flags {
	SOURCE_CATALOGUED = 1, /* the status is the catalog's, and the user vouches for it */
	SOURCE_WARMED = 2,     /* its bytes are to be kept, whatever the devices are */
	SOURCE_UNKEPT = 4,     /* no kept bytes serve it, and none are taken from it */
};

/* `fd` is open on the file for reading, or -1. It is only looked at. */
struct source_file *source_file_new(struct dataset_io *io, const char *path,
				    const struct file_status *status, int fd, unsigned flags);
/* The same by path, which may be NULL. Returns NULL unless a regular file has it. */
struct source_file *source_file_find(struct dataset_io *io, const char *path);
struct source_file *source_file_share(struct source_file *source);
/* Drops one reference. */
void source_file_free(struct source_file *source);
DEFINE_OWNED(source_file)

/* Has it reach the file by a duplicate of a descriptor, and not by its path. */
void source_file_adopt_fd(struct source_file *source, int fd);
/* A descriptor for reading, which stays the file's. On a share without generations it fails with
 * -ESTALE if the open finds another stamp, since that may be another file. */
int source_file_fd(struct source_file *source);
/* Whether a descriptor of it still has the version with that id. */
bool source_file_is_current(const struct source_file *source, int fd, uint64_t id);
/* The same descriptor and id, for the fetch buffer. */
struct fetched_file source_file_as_fetched(const struct source_file *source, int fd, uint64_t id);
/* Without opening it, if that can be helped. */
int source_file_stat(struct source_file *source, struct file_status *status);
/* What need not be fetched of a range. It goes by the status that the file was found with, and so
 * is a hint and not for serving. */
struct store_view source_file_view(const struct source_file *source,
				   const struct current_layout *layout, struct byte_range range);
bool source_file_is_stored_whole(const struct source_file *source,
				 const struct current_layout *layout);

static inline unsigned source_file_traits(const struct source_file *source)
{
	return source->status.filesystem.traits;
}

static inline bool source_file_takes_advice(const struct source_file *source)
{
	return !(source_file_traits(source) & FS_MAY_IGNORE_ADVICE);
}

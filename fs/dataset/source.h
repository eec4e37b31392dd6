/* Opening a file of the dataset for huddlefs's own reading. Access times are left alone where
 * that is allowed. */
#pragma once

#include <dirent.h>

#include "fs/dataset/dataset.h"

/* Gives the descriptor, and the status of what was opened. Never blocks on a pipe, or opens a
 * device, that has taken the file's name: fails with -ENOENT. */
int source_open(const struct dataset *dataset, const char *path, struct file_status *status);

/* Call it for a read-only descriptor whose bytes may be stored. With FS_BY_NAME, the page cache can
 * hold what anyone has read of an earlier file of that name, so reads then pass it by. */
void source_avoid_shared_pages(int fd, const struct file_status *status);

int source_open_folder(const struct dataset *dataset, const char *path);

G_DEFINE_AUTOPTR_CLEANUP_FUNC(DIR, closedir)

/* NULL, with errno set, if the folder cannot be listed. */
DIR *source_list_folder(const struct dataset *dataset, const char *path);

/* On a share a listing takes this many round trips, and one more for about so many names, or so
 * much of the folder's size. */
enum { LISTING_TRIPS = 3, LISTED_NAMES_A_TRIP = 128, LISTED_BYTES_A_TRIP = 4096 };

static inline int64_t source_listing_trips(const struct file_status *folder)
{
	return LISTING_TRIPS + folder->stat.st_size / LISTED_BYTES_A_TRIP;
}

/* Call it before looking up so many names in a folder. A share sends their attributes with a
 * listing, where each lookup would be a round trip. */
void source_expect_lookups(const struct dataset *dataset, const char *folder, uint32_t count);

static inline bool source_may_have_holes(const struct file_status *status)
{
	return status->stat.st_blocks < status->stat.st_size / S_BLKSIZE;
}

/* A new array of struct byte_range: the whole pages of an open file that are holes, and the last
 * part of one. NULL if there is none, or the filesystem cannot tell. */
GArray *source_find_holes(int fd, const struct file_status *status);

/* Whether it is sure to have no POSIX ACL. `fd` may have O_PATH. */
bool source_lacks_acl(int fd);

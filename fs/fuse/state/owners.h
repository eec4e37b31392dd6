/* In a user namespace, the ids of other users and groups all show as one that has no meaning, and
 * the kernel refuses to write to a FUSE file that has it. Such files are shown as the daemon's own;
 * the dataset still decides what may be done.
 *
 * Programs copy the group that they are shown, so that must not reach the dataset. A chown to the
 * id that a file is shown with changes nothing, and a new file that takes the name of one with a
 * hidden group gets that group. Any thread may call. */
#pragma once

#include <stdbool.h>
#include <sys/stat.h>
#include <sys/types.h>

/* `job_fd` is fs/options/job.h's socket, or -1. */
struct owners *owners_new(int job_fd);

struct stat owners_show(const struct owners *owners, const struct stat *status);

/* Turns into -1 each id of a chown that only repeats a stand-in of the file's. */
void owners_drop_stand_ins(const struct owners *owners, const struct stat *status, uid_t *user,
			   gid_t *group);

/* Call it before the file at `name` in a directory is renamed or replaced. `path` is that name's.
 */
void owners_note_leaving(struct owners *owners, pid_t caller, int directory_fd, const char *name,
			 const struct stat *status, const char *path);

/* Call it when a file that was made through the mount has come to a name. */
void owners_note_arrival(struct owners *owners, int directory_fd, const char *name,
			 const char *path);

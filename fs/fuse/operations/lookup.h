/* Telling the kernel what a name stands for. */
#pragma once

#include "fs/fuse/operations/reach.h"

/* Fills in an entry, and counts it as one of the kernel's lookups. `name` is NULL for a file that
 * has none yet. */
struct node *entry_make(const struct mount *mount, struct node *parent, const char *name,
			const struct stat *status, const struct identity *identity,
			struct fuse_entry_param *entry);

/* The same for whatever the name is in the dataset now. */
int entry_find(const struct reached *parent, const char *name, struct fuse_entry_param *entry);

/* A new reference to the listing of a directory, if that may answer this caller, who needs the
 * rights of `mask`. Otherwise NULL. */
struct listing *listing_for(fuse_req_t request, struct node *directory, int mask,
			    enum listing_need need);

/* As entry_find(), from the directory's listing, and with the time that is left of that. A missing
 * name gives -ENOENT and its timeout. -EAGAIN means that the dataset has to be asked. */
int entry_from_listing(const struct mount *mount, struct node *parent, struct listing *listing,
		       const char *name, struct fuse_entry_param *entry);

/* The same for a node's attributes. Returns how long they may be cached, or 0 if there are none. */
double listed_status(fuse_req_t request, struct node *node, struct stat *status);

/* Answers with the error if there is one, else with the entry. */
void reply_entry(fuse_req_t request, int error, const struct fuse_entry_param *entry);

/* With `immutable`: the catalog's attributes of a node, or of `name` in it if that is not NULL.
 * Returns the path as a new string, or NULL if the dataset has to be asked. */
char *catalogued_status(const struct mount *mount, fuse_ino_t id, const char *name,
			struct stat *status);

/* With `immutable`: the text of a pinned link or folder, as in struct file_details. A new string,
 * or NULL. The second gives it only if the error says that the dataset cannot be reached. */
char *pinned_text(const struct mount *mount, fuse_ino_t id);
char *names_in_outage(const struct mount *mount, fuse_ino_t id, int error);

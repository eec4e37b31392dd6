/* A list of the dataset's files and folders as they were at one time: a survey's, or a manifest's.
 */
#pragma once

#include <glib.h>

#include "fs/base/bytes.h"
#include "fs/dataset/dataset.h"
#include "optimizer/arrays.h"
#include "optimizer/model/file_tree.h"
#include "optimizer/owned.h"

/* No path in the dataset begins so. In a manifest, this record's units are the dead space. */
#define NO_PATH "/"

struct file_record {
	const char *path; /* the list's own */
	struct stamp stamp;
	uint64_t base_bytes; /* where it begins, with all files end to end in path order */
	uint64_t blocks;
	uint32_t mode, uid, gid, link_count;
	bool is_void; /* its copies are not what their checksums say */
	/* These two are not stored. */
	bool is_unproven;
	uint64_t mounting; /* in which it had that inode number, or 0 */
};

struct file_list {
	GArray *records;
	GStringChunk *paths;
	GHashTable *by_path;
};

struct file_list *file_list_new(void);
void file_list_free(struct file_list *list);
DEFINE_OWNED(file_list)

/* Copies the record and its path. */
void file_list_add(struct file_list *list, const struct file_record *record);

/* Returns the file's number, or NONE. */
uint32_t file_list_find(const struct file_list *list, const char *path);

/* Renumbers the files. */
void file_list_sort(struct file_list *list, GCompareFunc compare);

static inline struct file_record *file_list_at(const struct file_list *list, uint32_t file)
{
	return &g_array_index(list->records, struct file_record, file);
}

struct file_record file_record_of(const char *path, const struct file_status *status);
struct stat file_record_status(const struct file_record *record);
/* Whether the file still has the record's owners and mode. */
bool file_record_has_rights(const struct file_record *record, const struct stat *status);

/* As docs/format.md has it. Formats before 3 have no basis, and no NO_PATH. */
void file_record_put(GByteArray *out, const struct file_record *record, bool has_basis);

/* Gives the path as a new string, or NULL for a value that huddlefs would not have written. */
char *file_record_take(struct cursor *cursor, bool has_basis, struct file_record *record);
/* The same, where it may be of a symbolic link too. */
char *file_record_take_any(struct cursor *cursor, bool has_basis, struct file_record *record);

/* A new array of each file's place in the tree. */
struct file_node *file_list_nodes(const struct file_list *list);

/* A new array of each file's size, with 0 for a folder. */
uint64_t *file_list_sizes(const struct file_list *list);

/* A new array of each file's base_bytes. */
uint64_t *file_list_bases(const struct file_list *list);

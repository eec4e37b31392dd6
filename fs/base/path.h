/* Paths. All but the last function take them as text, as a rule relative to the dataset. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stddef.h>

/* True if the bytes are names joined by single slashes, with no NUL and no "." or "..". */
bool path_is_inside(const char *path, size_t length);

/* The length of the folder part, without its slash: 0 for a name at the top. */
size_t path_folder_length(const char *path);
/* The rest, after that slash. */
const char *path_name(const char *path);

/* True for the folder itself and for all that is below it. */
bool path_is_under(const char *path, const char *folder);

/* The rest of a path that is under a folder, or NULL. Here the two are absolute. */
const char *path_below(const char *path, const char *folder);

/* An empty set that owns its strings. */
GHashTable *path_set_new(void);
/* Whether a set of strings has the path, or a folder above it. */
bool path_is_under_any(const char *path, GHashTable *folders);
/* Adds a path and the folders above it to a set from path_set_new(), which has had no others. */
void path_add_with_folders(GHashTable *set, const char *path);

/* A new array with an array for each folder, of its paths in their order. It borrows the strings.
 */
GPtrArray *path_group_by_folder(const GPtrArray *paths);

/* A new string: as realpath(3) gives, but for a path whose end need not exist. */
char *path_resolve(const char *path);

/* Paths. All but the last function take them as text, relative to the dataset. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* True if the bytes are names joined by single slashes, with no NUL and no "." or "..". */
bool path_is_inside(const char *path, size_t length);

/* The length of the folder part, without its slash: 0 for a name at the top. */
size_t path_folder_length(const char *path);

/* True for the folder itself and for all that is below it. */
bool path_is_under(const char *path, const char *folder);

/* A new string: as realpath(3) gives, but for a path whose end need not exist. */
char *path_resolve(const char *path);

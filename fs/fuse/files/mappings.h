/* Which files a process has mapped shared and writable. FUSE does not say, so this asks /proc. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

enum mapping_state { MAPPING_NONE, MAPPING_WRITABLE, MAPPING_UNKNOWN };

/* Set `thread`, and leave the rest zero. */
typedef struct mappings {
	pid_t thread; /* any of the process's; not above 0 if unknown */
	bool was_read;
	GHashTable *inodes; /* NULL if they may not be read */
} mappings;

/* /proc is read at the first call. A file is known by its inode number alone, since stacked
 * filesystems show another device there, so a file elsewhere can pass for this one. */
enum mapping_state mappings_find(struct mappings *list, uint64_t inode);

void mappings_clear(struct mappings *list);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(mappings, mappings_clear)

static inline enum mapping_state mapping_of(pid_t thread, uint64_t inode)
{
	g_auto(mappings) list = { .thread = thread };

	return mappings_find(&list, inode);
}

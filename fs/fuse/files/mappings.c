#include "fs/fuse/files/mappings.h"

#include <string.h>

/* The fields of a line: addresses, permissions, offset, device, inode and path. */
enum { FIELD_PERMISSIONS = 1, FIELD_INODE = 4 };

static const char *field_of(const char *line, int field)
{
	for (; field && line[strcspn(line, " ")]; field--)
		line += strcspn(line, " ") + 1;
	return line;
}

enum mapping_state mappings_find(struct mappings *list, uint64_t inode)
{
	g_autofree char *path = g_strdup_printf("/proc/%d/maps", list->thread), *text = NULL;

	if (!list->was_read && list->thread > 0 && g_file_get_contents(path, &text, NULL, NULL))
		list->inodes = g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
	list->was_read = true;
	for (char *rest = text, *line; (line = strsep(&rest, "\n"));) {
		const char *permissions = field_of(line, FIELD_PERMISSIONS);

		if (strlen(permissions) < 4 || permissions[1] != 'w' || permissions[3] != 's')
			continue;
		uint64_t mapped = g_ascii_strtoull(field_of(line, FIELD_INODE), NULL, 10);

		g_hash_table_add(list->inodes, g_memdup2(&mapped, sizeof(mapped)));
	}
	if (!list->inodes)
		return MAPPING_UNKNOWN;
	return g_hash_table_contains(list->inodes, &inode) ? MAPPING_WRITABLE : MAPPING_NONE;
}

void mappings_clear(struct mappings *list)
{
	g_clear_pointer(&list->inodes, g_hash_table_unref);
}

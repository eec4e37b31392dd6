#include "fs/fuse/mappings.h"

#include <string.h>

/* The fields of a line: addresses, permissions, offset, device, inode and path. */
enum { FIELD_PERMISSIONS = 1, FIELD_INODE = 4 };

static const char *field_of(const char *line, int field)
{
	for (; field && line[strcspn(line, " ")]; field--)
		line += strcspn(line, " ") + 1;
	return line;
}

static GArray *read_inodes(pid_t thread)
{
	g_autofree char *path = g_strdup_printf("/proc/%d/maps", thread), *text = NULL;

	if (thread <= 0 || !g_file_get_contents(path, &text, NULL, NULL))
		return NULL;
	GArray *inodes = g_array_new(FALSE, FALSE, sizeof(uint64_t));

	for (char *rest = text, *line; (line = strsep(&rest, "\n"));) {
		const char *permissions = field_of(line, FIELD_PERMISSIONS);

		if (strlen(permissions) > 3 && permissions[1] == 'w' && permissions[3] == 's')
			g_array_append_vals(inodes,
					    &(uint64_t){ g_ascii_strtoull(
						    field_of(line, FIELD_INODE), NULL, 10) },
					    1);
	}
	return inodes;
}

enum mapping_state mappings_find(struct mappings *list, uint64_t inode)
{
	if (!list->was_read)
		list->inodes = read_inodes(list->thread);
	list->was_read = true;
	if (!list->inodes)
		return MAPPING_UNKNOWN;
	for (unsigned i = 0; i < list->inodes->len; i++)
		if (g_array_index(list->inodes, uint64_t, i) == inode)
			return MAPPING_WRITABLE;
	return MAPPING_NONE;
}

void mappings_clear(struct mappings *list)
{
	g_clear_pointer(&list->inodes, g_array_unref);
}

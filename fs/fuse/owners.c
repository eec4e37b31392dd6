#include "fs/fuse/owners.h"

#include <glib.h>
#include <stdint.h>
#include <unistd.h>

/* The id that stands for all unmapped ones, if it is unmapped itself. */
static unsigned find_unmapped(const char *overflow_path, const char *map_path)
{
	g_autofree char *overflow = NULL, *map = NULL;

	if (!g_file_get_contents(overflow_path, &overflow, NULL, NULL) ||
	    !g_file_get_contents(map_path, &map, NULL, NULL))
		return -1U;
	uint64_t id = g_ascii_strtoull(overflow, NULL, 10);

	/* Each line has the first id inside, the first outside, and a count. */
	for (char *next = map; g_ascii_isdigit(next[strspn(next, " \n")]);) {
		uint64_t first = g_ascii_strtoull(next, &next, 10);

		g_ascii_strtoull(next, &next, 10);
		if (id - first < g_ascii_strtoull(next, &next, 10))
			return -1U;
	}
	return (unsigned)id;
}

struct owners owners_find(void)
{
	return (struct owners){ find_unmapped("/proc/sys/kernel/overflowuid", "/proc/self/uid_map"),
				find_unmapped("/proc/sys/kernel/overflowgid",
					      "/proc/self/gid_map") };
}

struct stat owners_show(const struct owners *owners, const struct stat *status)
{
	struct stat shown = *status;

	if (shown.st_uid == owners->unmapped_user)
		shown.st_uid = geteuid();
	if (shown.st_gid == owners->unmapped_group)
		shown.st_gid = getegid();
	return shown;
}

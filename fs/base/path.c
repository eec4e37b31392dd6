#include "fs/base/path.h"

#include <glib.h>
#include <string.h>

bool path_is_inside(const char *path, size_t length)
{
	if (memchr(path, '\0', length))
		return false;
	for (size_t begin = 0, end; begin <= length; begin = end + 1) {
		const char *slash = memchr(path + begin, '/', length - begin);

		end = slash ? (size_t)(slash - path) : length;
		if (end - begin <= 2 && !memcmp(path + begin, "..", end - begin))
			return false;
	}
	return true;
}

size_t path_folder_length(const char *path)
{
	const char *slash = strrchr(path, '/');

	return slash ? (size_t)(slash - path) : 0;
}

bool path_is_under(const char *path, const char *folder)
{
	size_t length = strlen(folder);

	return !length ||
	       (!strncmp(path, folder, length) && (!path[length] || path[length] == '/'));
}

char *path_resolve(const char *path)
{
	char *result = g_path_is_absolute(path) ? g_strdup("/") : realpath(".", NULL);
	g_auto(GStrv) names = g_strsplit(path, "/", -1);

	if (!result)
		return g_canonicalize_filename(path, NULL);
	for (size_t i = 0; names[i]; i++) {
		g_autofree char *longer = g_build_filename(result, names[i], NULL);

		g_free(result);
		result = realpath(longer, NULL) ?: g_canonicalize_filename(longer, "/");
	}
	return result;
}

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

const char *path_name(const char *path)
{
	const char *slash = strrchr(path, '/');

	return slash ? slash + 1 : path;
}

bool path_is_under(const char *path, const char *folder)
{
	size_t length = strlen(folder);

	return !length ||
	       (!strncmp(path, folder, length) && (!path[length] || path[length] == '/'));
}

const char *path_below(const char *path, const char *folder)
{
	if (!path_is_under(path + 1, folder + 1))
		return NULL;
	path += strlen(folder);
	return path + (*path == '/');
}

GHashTable *path_set_new(void)
{
	return g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
}

bool path_is_under_any(const char *path, GHashTable *folders)
{
	g_autofree char *part = g_strdup(path);

	for (; !g_hash_table_contains(folders, part); part[path_folder_length(part)] = '\0')
		if (!*part)
			return false;
	return true;
}

void path_add_with_folders(GHashTable *set, const char *path)
{
	g_autofree char *part = g_strdup(path);

	for (; !g_hash_table_contains(set, part); part[path_folder_length(part)] = '\0')
		g_hash_table_add(set, g_strdup(part));
}

GPtrArray *path_group_by_folder(const GPtrArray *paths)
{
	GPtrArray *groups = g_ptr_array_new_with_free_func((GDestroyNotify)g_ptr_array_unref);
	g_autoptr(GHashTable) by_folder =
		g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);

	for (unsigned i = 0; i < paths->len; i++) {
		char *folder = g_strndup(paths->pdata[i], path_folder_length(paths->pdata[i]));
		GPtrArray *group = g_hash_table_lookup(by_folder, folder);

		if (!group)
			g_ptr_array_add(groups, group = g_ptr_array_new());
		g_hash_table_insert(by_folder, folder, group);
		g_ptr_array_add(group, paths->pdata[i]);
	}
	return groups;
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

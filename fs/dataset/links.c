#include "fs/dataset/links.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>

#include "fs/base/cleanup.h"
#include "fs/base/path.h"

enum { MAX_LINKS = 40 }; /* in one path, as the kernel has it */

/* The dataset's path for an absolute one, or NULL. */
static const char *inside(const struct resolver *resolver, const char *place)
{
	return path_below(place, dataset_path(resolver->dataset))
		       ?: path_below(place, resolver->mountpoint);
}

/* Gives a new string, or NULL if the place is no link. One outside the dataset may be a link that
 * leads back in. */
static int read_link(const struct resolver *resolver, const char *place, char **target)
{
	const char *path = inside(resolver, place);
	auto_fd fd = path ? dataset_open_file(resolver->dataset, path, O_PATH) : -1;
	char text[PATH_MAX];

	if (path && fd < 0)
		return fd;
	ssize_t length =
		path ? readlinkat(fd, "", text, sizeof(text)) : readlink(place, text, sizeof(text));

	*target = length < 0 ? NULL : g_strndup(text, (size_t)length);
	if (length >= 0 || errno == EINVAL || (path && errno == ENOENT))
		return 0;
	return path ? -errno : -EXDEV;
}

/* Moves `place`, an absolute path with no link in it, along a path. */
static int follow(const struct resolver *resolver, GString *place, const char *path,
		  int *links_left)
{
	g_auto(GStrv) names = g_strsplit(path, "/", -1);

	if (*path == '/')
		g_string_assign(place, "/");
	for (char **name = names; *name; name++) {
		size_t folder_length = place->len;
		g_autofree char *target = NULL;

		if (g_str_equal(*name, ".."))
			g_string_truncate(place, MAX(path_folder_length(place->str), 1));
		if (!path_is_inside(*name, strlen(*name)))
			continue;
		g_string_append_printf(place, "%s%s", folder_length > 1 ? "/" : "", *name);
		int error = read_link(resolver, place->str, &target);

		if (error)
			return error;
		if (!target)
			continue;
		g_autofree char *link = g_strdup(inside(resolver, place->str));

		g_string_truncate(place, folder_length);
		error = --*links_left < 0 ? -ELOOP : follow(resolver, place, target, links_left);
		if (error)
			return error;
		if (resolver->take_link && link && inside(resolver, place->str))
			resolver->take_link(resolver->context, link, inside(resolver, place->str));
	}
	return 0;
}

int links_resolve(const struct resolver *resolver, const char *folder, const char *path,
		  char **result)
{
	g_autofree char *start = g_build_filename(dataset_path(resolver->dataset), folder, NULL);
	g_autoptr(GString) place = g_string_new(start);
	int error = follow(resolver, place, path, &(int){ MAX_LINKS });

	*result = error ? NULL : g_strdup(inside(resolver, place->str));
	return error ?: *result ? 0 : -EXDEV;
}

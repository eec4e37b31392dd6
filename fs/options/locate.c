/* Where the dataset, the mount point, the state and the stores are, and whether they may be. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <xxhash.h>

#include "fs/options/invocation.h"

static void replace(char **path, char *better)
{
	g_free(*path);
	*path = better;
}

/* Like realpath(3), for a path whose end need not exist yet. */
static char *canonical_path(const char *path)
{
	char *result = g_path_is_absolute(path) ? g_strdup("/") : realpath(".", NULL);
	g_auto(GStrv) names = g_strsplit(path, "/", -1);

	if (!result)
		return g_canonicalize_filename(path, NULL);
	for (size_t i = 0; names[i]; i++) {
		g_autofree char *longer = g_build_filename(result, names[i], NULL);
		char *resolved = realpath(longer, NULL);

		replace(&result, resolved ? resolved : g_canonicalize_filename(longer, "/"));
	}
	return result;
}

/* No shell expands the tilde in "-o state=~/here". */
static void locate_folder(char **path)
{
	if (!strcmp(*path, "~") || g_str_has_prefix(*path, "~/"))
		replace(path, g_build_filename(g_get_home_dir(), *path + 1, NULL));
	replace(path, canonical_path(*path));
}

static int locate_directory(char **path, const char *role, struct failure *why)
{
	g_autofree char *resolved = realpath(*path, NULL);
	struct stat status;

	if (!resolved || stat(resolved, &status) < 0) {
		if (errno == ENOTCONN)
			return fail(why, -ENOTCONN,
				    "the %s %s is a dead mount; 'fusermount3 -u' removes it", role,
				    *path);
		return fail_errno(why, -errno, "cannot use the %s %s", role, *path);
	}
	if (!S_ISDIR(status.st_mode))
		return fail(why, -ENOTDIR, "the %s %s is not a directory", role, *path);
	replace(path, g_steal_pointer(&resolved));
	return 0;
}

/* The dataset's name for people, and a hash of its path to tell namesakes apart. */
static char *default_state(const char *dataset)
{
	g_autofree char *name = g_path_get_basename(dataset);
	uint64_t hash = XXH3_64bits(dataset, strlen(dataset));

	g_strcanon(name, G_CSET_a_2_z G_CSET_A_2_Z G_CSET_DIGITS "-", '_');
	return g_strdup_printf("%s/huddlefs/%.64s-%016" PRIx64, g_get_user_cache_dir(), name, hash);
}

/* Compares inodes as well as names, to see through bind mounts. */
static bool same_folder(const char *a, const char *b)
{
	struct stat first, second;

	return !strcmp(a, b) || (!stat(a, &first) && !stat(b, &second) &&
				 first.st_dev == second.st_dev && first.st_ino == second.st_ino);
}

static bool lies_within(const char *inner, const char *outer)
{
	g_autofree char *path = g_strdup(inner);

	while (!same_folder(path, outer)) {
		if (!strcmp(path, "/"))
			return false;
		replace(&path, g_path_get_dirname(path));
	}
	return true;
}

struct place {
	const char *role;
	const char *path;
};

static bool nested(struct place inner, struct place outer, struct failure *why)
{
	if (!lies_within(inner.path, outer.path))
		return false;
	fail(why, -EINVAL, "the %s %s is %s the %s %s; put it elsewhere", inner.role, inner.path,
	     same_folder(inner.path, outer.path) ? "the same folder as" : "inside", outer.role,
	     outer.path);
	return true;
}

/* The daemon must never reach its own files, or the dataset's, through its own mount. */
static int check_nesting(const struct invocation *invocation, struct failure *why)
{
	struct place dataset = { "dataset", invocation->dataset };
	struct place mountpoint = { "mount point", invocation->mountpoint };
	struct place state = { "state folder", invocation->options.state };
	char **stores = invocation->options.stores;
	/* The dataset is then reached by a descriptor from before the mount. */
	bool is_in_place = !strcmp(dataset.path, mountpoint.path);

	if ((!is_in_place &&
	     (nested(mountpoint, dataset, why) || nested(dataset, mountpoint, why))) ||
	    nested(state, dataset, why) || nested(state, mountpoint, why))
		return -EINVAL;
	for (size_t i = 0; stores[i]; i++) {
		struct place store = { "store", stores[i] };

		if (nested(store, dataset, why) || nested(store, mountpoint, why) ||
		    (same_folder(store.path, state.path) && nested(store, state, why)))
			return -EINVAL;
		for (size_t j = 0; stores[j]; j++)
			if (i != j && nested(store, (struct place){ "store", stores[j] }, why))
				return -EINVAL;
	}
	return 0;
}

int invocation_locate(struct invocation *invocation, struct failure *why)
{
	struct options *options = &invocation->options;
	int error = locate_directory(&invocation->dataset, "dataset", why);

	if (!error)
		error = locate_directory(&invocation->mountpoint, "mount point", why);
	if (error)
		return error;
	if (!options->state)
		options->state = default_state(invocation->dataset);
	locate_folder(&options->state);
	if (!options->stores) {
		options->stores = g_new0(char *, 2);
		options->stores[0] = g_build_filename(options->state, "store", NULL);
	}
	for (size_t i = 0; options->stores[i]; i++)
		locate_folder(&options->stores[i]);
	return check_nesting(invocation, why);
}

/* Where the dataset, the mount point, the state and the stores are, and whether they may be. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <xxhash.h>

#include "fs/base/path.h"
#include "fs/options/invocation.h"

static void replace(char **path, char *better)
{
	g_free(*path);
	*path = better;
}

/* No shell expands the tilde in "-o state=~/here". */
static void locate_folder(char **path)
{
	if (!strcmp(*path, "~") || g_str_has_prefix(*path, "~/"))
		replace(path, g_build_filename(g_get_home_dir(), *path + 1, NULL));
	replace(path, path_resolve(*path));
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

/* Compares inodes as well as names, to see through bind mounts. */
static bool same_folder(const char *a, const char *b)
{
	struct stat first, second;

	return !strcmp(a, b) || (!stat(a, &first) && !stat(b, &second) &&
				 first.st_dev == second.st_dev && first.st_ino == second.st_ino);
}

struct place {
	const char *role;
	const char *path;
};

/* Whether `inner` is `outer` or lies below it. If so, it says that in `why`. */
static bool nested(struct place inner, struct place outer, struct failure *why)
{
	g_autofree char *above = g_strdup(inner.path);

	for (; !same_folder(above, outer.path); replace(&above, g_path_get_dirname(above)))
		if (!strcmp(above, "/"))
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
	if (!options->state) {
		/* The dataset's name for people, and a hash of its path to tell namesakes apart. */
		g_autofree char *name = g_path_get_basename(invocation->dataset);
		uint64_t hash = XXH3_64bits(invocation->dataset, strlen(invocation->dataset));

		g_strcanon(name, G_CSET_a_2_z G_CSET_A_2_Z G_CSET_DIGITS "-", '_');
		options->state = g_strdup_printf("%s/huddlefs/%.64s-%016" PRIx64,
						 g_get_user_cache_dir(), name, hash);
	}
	locate_folder(&options->state);
	if (!options->stores) {
		options->stores = g_new0(char *, 2);
		options->stores[0] = g_build_filename(options->state, "store", NULL);
	}
	for (size_t i = 0; options->stores[i]; i++)
		locate_folder(&options->stores[i]);
	return check_nesting(invocation, why);
}

/* The life of pins, once warming has set them. enum pin has their kinds.
 *
 * Only a pin that was asked for stands by itself. The others last for as long as one of those needs
 * them, so a library stays pinned until the last shot that links to it has been unpinned. */
#include <fcntl.h>
#include <limits.h>

#include "fs/base/cleanup.h"
#include "fs/base/path.h"
#include "fs/dataset/source.h"
#include "fs/maintain/rewrite/survey.h"
#include "fs/maintain/state.h"

#define for_each_name(name, names)                                                             \
	for (struct reserved_name *name = (struct reserved_name *)(names)->data;               \
	     (names)->len && name < &g_array_index(names, struct reserved_name, (names)->len); \
	     name++)

/* A new string, as struct file_details has it, or NULL. */
static char *list_names(const struct dataset *dataset, const char *folder)
{
	g_autoptr(DIR) listing = source_list_folder(dataset, folder);
	g_autoptr(GString) names = g_string_new("/");

	for (struct dirent *entry; listing && (errno = 0, entry = readdir(listing));)
		g_string_append_c(g_string_append(names, entry->d_name), '/');
	return errno ? NULL : g_strdup(names->str);
}

int pins_add_folder(struct engine *engine, const char *path, enum pin pin)
{
	auto_fd fd = dataset_open_file(engine->dataset, path, O_PATH | O_DIRECTORY);
	struct file_status status;
	int error = fd < 0 ? fd : dataset_fstat(engine->dataset, fd, &status);

	if (error)
		return error;
	g_autofree char *names = pin != PIN_PASSED || store_pins_path(engine->store, path)
					 ? list_names(engine->dataset, path)
					 : NULL;

	store_pin(engine->store, path, &status,
		  &(struct pinning){ pin, source_lacks_acl(fd), .text = names });
	return 0;
}

int pins_add_link(struct engine *engine, const char *path, const char *destination, enum pin pin)
{
	auto_fd fd = dataset_open_file(engine->dataset, path, O_PATH);
	struct file_status status;
	char target[PATH_MAX + 1] = "";
	int error = fd < 0 ? fd : dataset_fstat(engine->dataset, fd, &status);

	if (error || readlinkat(fd, "", target, PATH_MAX) < 0)
		return error ?: -errno;
	store_pin(engine->store, path, &status,
		  &(struct pinning){ pin, .text = target, .destination = destination });
	return 0;
}

static int check_path(struct engine *engine, const char *path)
{
	struct file_status status;
	int error = dataset_stat(engine->dataset, path, &status);

	if (error == -ENOENT || error == -ENOTDIR || error == -ELOOP)
		store_remove(engine->store, path, false);
	else if (!error || (engine->options->immutable && error_is_final(error)))
		store_note_status(engine->store, path, error ? NULL : &status, true);
	else
		return error;
	return 0;
}

/* An empty dataset is more likely the mount point of a share that is not there yet. */
static int check_presence(const struct dataset *dataset)
{
	g_autoptr(DIR) listing = source_list_folder(dataset, "");

	if (!listing)
		return errno == EACCES ? 0 : -errno;
	for (struct dirent *entry; (entry = readdir(listing));)
		if (path_is_inside(entry->d_name, strlen(entry->d_name)))
			return 0;
	return -ENOTCONN;
}

/* An immutable mount finds a pinned file without the dataset only if it knows every folder above.
 * Folders change, and files are pinned as they appear in new ones. */
static void record_folders(struct engine *engine)
{
	g_autoptr(GArray) names = store_reserved_names(engine->store);
	g_autoptr(GHashTable) folders = path_set_new();
	GHashTableIter each;
	void *folder;

	for_each_name(name, names) {
		if (!S_ISDIR(name->type))
			name->path[path_folder_length(name->path)] = '\0';
		if (name->pin)
			path_add_with_folders(folders, name->path);
	}
	for (g_hash_table_iter_init(&each, folders); g_hash_table_iter_next(&each, &folder, NULL);)
		pins_add_folder(engine, folder, PIN_PASSED);
}

int pins_check(struct engine *engine, bool with_warmed, const struct stop *stop)
{
	g_autoptr(GArray) names = store_reserved_names(engine->store);
	g_autoptr(GPtrArray) paths = g_ptr_array_new();

	for_each_name(name, names)
		if (name->pin || with_warmed)
			g_ptr_array_add(paths, name->path);
	int error = paths->len ? check_presence(engine->dataset) : 0;

	if (error)
		return error;
	g_autoptr(GPtrArray) groups = path_group_by_folder(paths);

	for (unsigned g = 0; g < groups->len; g++) {
		const GPtrArray *group = groups->pdata[g];
		g_autofree char *folder =
			g_strndup(group->pdata[0], path_folder_length(group->pdata[0]));

		source_expect_lookups(engine->dataset, folder, group->len);
		for (unsigned i = 0; i < group->len; i++) {
			if (stop_requested(stop))
				return -ECANCELED;
			error = check_path(engine, group->pdata[i]) ?: error;
		}
	}
	if (engine->options->immutable)
		record_folders(engine);
	return error;
}

/* Adds the pins that stand to `held`, and them and the folders above them to `way`. */
static void mark_held(const GArray *names, GHashTable *held, GHashTable *way)
{
	g_autoptr(GHashTable) destinations = g_hash_table_new(g_str_hash, g_str_equal);

	for (bool has_grown = true; has_grown;) {
		has_grown = false;
		for_each_name(name, names) {
			bool stands = name->pin == PIN_ASKED ||
				      (name->pin == PIN_LINKED &&
				       path_is_under_any(name->path, destinations));

			if (!stands || !g_hash_table_add(held, name))
				continue;
			path_add_with_folders(way, name->path);
			if (name->destination)
				has_grown |= g_hash_table_add(destinations, name->destination);
		}
	}
}

static void sweep(struct store *store, const GArray *names)
{
	g_autoptr(GHashTable) held = g_hash_table_new(NULL, NULL), way = path_set_new();

	mark_held(names, held, way);
	for_each_name(name, names)
		if (name->pin == PIN_PASSED && name->destination &&
		    g_hash_table_contains(way, name->destination))
			path_add_with_folders(way, name->path);
	for_each_name(name, names)
		if (name->pin && !g_hash_table_contains(held, name))
			store_lower_pin(store, name->path,
					g_hash_table_contains(way, name->path) ? PIN_PASSED
									       : PIN_NONE);
}

void pins_drop(struct store *store, GHashTable *paths)
{
	g_autoptr(GArray) names = store_reserved_names(store);
	g_autoptr(GHashTable) above = path_set_new();
	GHashTableIter each;
	void *path;

	if (paths)
		for (g_hash_table_iter_init(&each, paths);
		     g_hash_table_iter_next(&each, &path, NULL);)
			path_add_with_folders(above, path);
	/* A folder above would pin them again. Its other files have pins of their own. */
	for_each_name(name, names) {
		if (name->pin != PIN_ASKED || (paths && !path_is_under_any(name->path, paths) &&
					       !g_hash_table_contains(above, name->path)))
			continue;
		name->pin = PIN_LINKED;
		store_lower_pin(store, name->path, name->pin);
	}
	sweep(store, names);
}

void pins_give_way(struct engine *engine)
{
	pins_check(engine, true, engine->job.stop);
	g_autoptr(GArray) names = store_reserved_names(engine->store);

	sweep(engine->store, names);
}

bool pins_are_in_the_way(struct engine *engine)
{
	struct log *log = engine->store->log;

	return engine->store->lacks_room || log_size(log).free_bytes < log_reserved_bytes(log);
}

/* Evicting, unpinning and listing what the store has. */
#include "fs/base/path.h"
#include "fs/dataset/links.h"
#include "fs/maintain/state.h"

/* Gives the set of the paths and of what they lead to, and narrows the store's paths to those at or
 * below them. The dataset is asked only about paths that the store does not know, and with
 * `through_pins` about pinned links. */
static int find_named(struct engine *engine, const char *command, const GPtrArray *paths,
		      bool through_pins, GPtrArray *stored, GHashTable **named, struct failure *why)
{
	g_autoptr(GHashTable) known = path_set_new();
	g_autoptr(GArray) reserved = store_reserved_names(engine->store);
	g_autoptr(GHashTable) links = g_hash_table_new(g_str_hash, g_str_equal);
	struct resolver resolver = { engine->dataset, .mountpoint = engine->mountpoint };

	for (unsigned i = 0; i < stored->len; i++)
		path_add_with_folders(known, stored->pdata[i]);
	for (unsigned i = 0; i < reserved->len; i++) {
		const struct reserved_name *name =
			&g_array_index(reserved, struct reserved_name, i);

		path_add_with_folders(known, name->path);
		if (through_pins && S_ISLNK(name->type))
			g_hash_table_add(links, name->path);
	}
	*named = path_set_new();
	for (unsigned i = 0; i < paths->len; i++) {
		const char *path = paths->pdata[i];
		bool is_known = g_hash_table_contains(known, path);
		char *destination;

		g_hash_table_add(*named, g_strdup(path));
		if (is_known && !g_hash_table_contains(links, path))
			continue;
		int error = links_resolve(&resolver, "", path, &destination);

		if (!error)
			g_hash_table_add(*named, destination);
		else if (!is_known &&
			 dataset_stat(engine->dataset, path, &(struct file_status){ 0 }))
			return fail_errno(why, error, "cannot %s '%s'", command, path);
	}
	for (unsigned i = stored->len; i--;)
		if (!path_is_under_any(stored->pdata[i], *named))
			g_ptr_array_remove_index_fast(stored, i);
	return 0;
}

/* The others' dead space goes with a later rewrite. */
static void delete_dead_segments(struct validity *validity, struct generation *generation)
{
	const struct store_map *map = generation->manifest->map;
	g_autofree uint8_t *states = validity_states(validity, generation->manifest);

	for (uint32_t s = 0; s < map->segment_count; s++) {
		uint32_t c = map->first_in_segment[s];

		while (c < map->first_in_segment[s + 1] && states[map->copies[c].unit] == UNIT_DEAD)
			c++;
		if (c == map->first_in_segment[s + 1])
			generation_evict(generation, s);
	}
}

int engine_evict(struct engine *engine, const struct stop *stop, const GPtrArray *paths,
		 uint64_t *dropped_bytes, struct failure *why)
{
	auto_maintenance held = maintenance_begin(engine, stop, why);
	g_autoptr(GHashTable) named = NULL;
	struct store *store = engine->store;

	if (!held)
		return -ECANCELED;
	log_drain(store->log);
	g_autoptr(GPtrArray) stored = store_paths(store);
	int error = find_named(engine, "evict", paths, true, stored, &named, why);

	if (error)
		return error;
	g_autoptr(GPtrArray) resolved = g_ptr_array_new();
	GHashTableIter each;
	void *path;

	for (g_hash_table_iter_init(&each, named); g_hash_table_iter_next(&each, &path, NULL);)
		g_ptr_array_add(resolved, path);
	recorder_flush(engine->recorder, NULL);
	error = catalog_drop_paths(engine->catalog, resolved, why);
	if (!error)
		pins_drop(store, named);
	for (unsigned i = 0; !error && i < stored->len; i++)
		*dropped_bytes += store_remove(store, stored->pdata[i], true);
	error = error ?: store_flush(store, why);
	if (!error && stored->len)
		delete_dead_segments(&store->validity,
				     layout_current(&engine->layouts)->generation);
	return error;
}

int engine_unpin(struct engine *engine, const struct stop *stop, const GPtrArray *paths,
		 struct unpinned *unpinned, struct failure *why)
{
	auto_maintenance held = maintenance_begin(engine, stop, why);
	g_autoptr(GHashTable) named = NULL;
	struct store *store = engine->store;

	if (!held)
		return -ECANCELED;
	log_drain(store->log);
	g_autoptr(GPtrArray) stored = store_paths(store);
	int error = find_named(engine, "unpin", paths, false, stored, &named, why);

	if (error)
		return error;
	uint64_t before_bytes = log_size(store->log).pinned_bytes;

	pins_drop(store, named);
	unpinned->bytes = before_bytes - MIN(log_size(store->log).pinned_bytes, before_bytes);
	for (unsigned i = 0; i < stored->len; i++)
		unpinned->linked_bytes += log_share_of(store->log, stored->pdata[i]).pinned_bytes;
	return store_flush(store, why);
}

static int by_text(const void *left, const void *right)
{
	return strcmp(*(char *const *)left, *(char *const *)right);
}

void engine_list(struct engine *engine,
		 void (*take)(void *context, const char *path, const struct file_usage *usage),
		 void *context)
{
	log_drain(engine->store->log);
	g_autoptr(GPtrArray) paths = store_paths(engine->store);
	struct file_usage usage;

	g_ptr_array_sort(paths, by_text);
	for (unsigned i = 0; i < paths->len; i++) {
		auto_layout layout = layout_acquire(&engine->layouts);

		if (store_describe(engine->store, layout->generation, paths->pdata[i], &usage))
			take(context, paths->pdata[i], &usage);
	}
}

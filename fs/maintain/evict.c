#include "fs/base/path.h"
#include "fs/maintain/state.h"

/* Whether a path, or a folder above it, is in the set. That is then taken out of `unseen`. */
static bool is_named(GHashTable *named, GHashTable *unseen, const char *path)
{
	g_autofree char *part = g_strdup(path);
	bool found = false;

	for (;; part[path_folder_length(part)] = '\0') {
		found |= g_hash_table_contains(named, part);
		g_hash_table_remove(unseen, part);
		if (!*part)
			return found;
	}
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
	g_autoptr(GHashTable) named = g_hash_table_new(g_str_hash, g_str_equal);
	g_autoptr(GHashTable) unseen = g_hash_table_new(g_str_hash, g_str_equal);
	struct store *store = engine->store;

	if (!held)
		return -ECANCELED;
	log_drain(store->log);
	g_autoptr(GPtrArray) stored = store_paths(store);

	for (unsigned i = 0; i < paths->len; i++) {
		g_hash_table_add(named, paths->pdata[i]);
		g_hash_table_add(unseen, paths->pdata[i]);
	}
	for (unsigned i = stored->len; i--;)
		if (!is_named(named, unseen, stored->pdata[i]))
			g_ptr_array_remove_index_fast(stored, i);
	for (unsigned i = 0; i < paths->len; i++) {
		struct file_status status;
		int error = g_hash_table_contains(unseen, paths->pdata[i])
				    ? dataset_stat(engine->dataset, paths->pdata[i], &status)
				    : 0;

		if (error)
			return fail_errno(why, error, "cannot evict '%s'", (char *)paths->pdata[i]);
	}
	recorder_flush(engine->recorder, NULL);
	int error = catalog_drop_paths(engine->catalog, paths, why);

	for (unsigned i = 0; !error && i < stored->len; i++)
		*dropped_bytes += store_remove(store, stored->pdata[i], true);
	error = error ?: store_flush(store, why);
	if (!error && stored->len)
		delete_dead_segments(&store->validity,
				     layout_current(&engine->layouts)->generation);
	return error;
}

#include "fs/base/path.h"
#include "fs/maintain/warm.h"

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

static int refuse_missing(const struct dataset *dataset, const GPtrArray *paths, GHashTable *unseen,
			  struct failure *why)
{
	for (unsigned i = 0; i < paths->len; i++) {
		struct file_status status;
		int error = g_hash_table_contains(unseen, paths->pdata[i])
				    ? dataset_stat(dataset, paths->pdata[i], &status)
				    : 0;

		if (error)
			return fail_errno(why, error, "cannot evict '%s'", (char *)paths->pdata[i]);
	}
	return 0;
}

/* The others' dead space goes with a later rewrite. */
static void delete_dead_segments(struct generation *generation)
{
	const struct store_map *map = generation->manifest->map;
	g_autofree uint8_t *states = validity_states(generation->validity);

	for (uint32_t s = 0; s < map->segment_count; s++) {
		uint32_t c = map->first_in_segment[s];

		while (c < map->first_in_segment[s + 1] && states[map->copies[c].unit] == UNIT_DEAD)
			c++;
		if (c == map->first_in_segment[s + 1])
			generation_evict(generation, s);
	}
}

int evict_paths(struct engine *engine, const GPtrArray *paths, uint64_t *dropped_bytes,
		struct failure *why)
{
	struct generation *generation = current_generation(&engine->current);
	g_autoptr(GHashTable) named = g_hash_table_new(g_str_hash, g_str_equal);
	g_autoptr(GHashTable) unseen = g_hash_table_new(g_str_hash, g_str_equal);
	g_autoptr(GPtrArray) kept = g_ptr_array_new();
	g_autoptr(GArray) laid_out = g_array_new(FALSE, FALSE, sizeof(uint32_t));

	kept_drain(engine->kept);
	g_auto(GStrv) kept_files = kept_paths(engine->kept);

	for (unsigned i = 0; i < paths->len; i++) {
		g_hash_table_add(named, paths->pdata[i]);
		g_hash_table_add(unseen, paths->pdata[i]);
	}
	for (char **path = kept_files; *path; path++)
		if (is_named(named, unseen, *path))
			g_ptr_array_add(kept, *path);
	for (uint32_t file = 0; file < generation->manifest->units->file_count; file++)
		if (units_have_file(generation->manifest->units, file) &&
		    is_named(named, unseen, validity_record(generation->validity, file).path))
			g_array_append_val(laid_out, file);
	int error = refuse_missing(engine->dataset, paths, unseen, why);

	if (error)
		return error;
	recorder_flush(engine->server.recorder, NULL);
	error = catalog_drop_paths(engine->catalog, paths, why);
	if (error)
		return error;
	for (unsigned i = 0; i < kept->len; i++)
		*dropped_bytes += kept_remove(engine->kept, kept->pdata[i]);
	for (unsigned i = 0; i < laid_out->len; i++)
		*dropped_bytes +=
			validity_retire(generation->validity, g_array_index(laid_out, uint32_t, i));
	kept_flush(engine->kept);
	error = engine_save_amendments(engine, why);
	if (!error && laid_out->len)
		delete_dead_segments(generation);
	return error;
}

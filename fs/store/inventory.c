/* What the store has of each file, and what is pinned. Nothing here moves a stamp. */
#include "fs/store/log/state.h"
#include "fs/store/store.h"

static void reserved_name_clear(void *pointer)
{
	struct reserved_name *name = pointer;

	g_free(name->path);
	g_free(name->destination);
}

GArray *store_reserved_names(struct store *store)
{
	GArray *names = g_array_new(FALSE, FALSE, sizeof(struct reserved_name));

	g_array_set_clear_func(names, reserved_name_clear);
	guard(&store->files.lock);
	GPtrArray *files = file_table_hold_all(&store->files, "", true);

	for (unsigned i = 0; i < files->len; i++) {
		const struct stored_file *file = files->pdata[i];

		if (!file->pin && !(file->extents && log_extent_is_reserved(extent_after(file, 0))))
			continue;
		struct reserved_name name = {
			g_strdup(file->path),
			g_strdup(file_table_details(&store->files, file)->destination),
			file->pin,
			file->shared->mode & S_IFMT,
		};

		g_array_append_val(names, name);
	}
	file_table_release_all(&store->files, files);
	return names;
}

void store_lower_pin(struct store *store, const char *path, enum pin pin)
{
	guard(&store->files.lock);
	struct stored_file *file = file_table_hold(&store->files, path);

	if (pin_stronger(file->pin, pin) == file->pin)
		log_set_pin(store->log, file, pin);
	file_table_release(&store->files, file);
}

bool store_pins_path(struct store *store, const char *path)
{
	guard(&store->files.lock);
	return store->may_copy && file_table_pin_of(&store->files, path);
}

char *store_pinned_text(struct store *store, const char *path)
{
	guard(&store->files.lock);
	const struct stored_file *file = file_table_find(&store->files, path);

	return file && file->pin ? g_strdup(file_table_details(&store->files, file)->text) : NULL;
}

bool store_lacks_acl(struct store *store, const char *path)
{
	guard(&store->files.lock);
	const struct stored_file *file = file_table_find(&store->files, path);

	return file && file->pin && file->lacks_acl;
}

/* What the layout has of a file, and the log lacks. */
static uint64_t laid_out_bytes(struct store *store, struct generation *generation,
			       const struct stored_file *file)
{
	const struct manifest *manifest = generation->manifest;
	const struct store_map *map = manifest->map;
	uint64_t bytes = 0;

	if (file->number == NONE || manifest != store->validity.manifest)
		return 0;
	struct unit_run run = units_of_file(manifest->units, file->number);

	for (uint32_t u = run.first; u < run.end; u++) {
		const struct unit *unit = &manifest->units->at[u];
		struct byte_range rest = range_at(unit->offset_bytes, unit->size_bytes), gap;
		bool has_copy = false;

		for (uint32_t i = map->first_copy[u]; !has_copy && i < map->first_copy[u + 1]; i++)
			has_copy = generation_choose_replica(
				generation, map->copies[map->copies_of[i]].segment, 0, NULL);
		if (!has_copy || store->validity.states[u] == UNIT_DEAD)
			continue;
		for (; !range_is_empty(rest); rest.begin_bytes = gap.end_bytes) {
			gap = log_first_gap(store->log, file, rest);
			bytes += range_bytes(gap);
		}
	}
	return bytes;
}

bool store_describe(struct store *store, struct generation *generation, const char *path,
		    struct file_usage *usage)
{
	struct log_share kept = log_share_of(store->log, path);

	guard(&store->files.lock);
	const struct stored_file *file = file_table_find(&store->files, path);

	if (!file || !S_ISREG(file->shared->mode))
		return false;
	*usage = (struct file_usage){ file->size_bytes,
				      kept.bytes + laid_out_bytes(store, generation, file),
				      kept.pinned_bytes };
	return usage->stored_bytes ||
	       (file->pin && !file_table_details(&store->files, file)->destination);
}

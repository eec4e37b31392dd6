#include "fs/store/generation/validity.h"

#include <errno.h>

static struct unit_run units_of(const struct validity *validity, uint32_t number)
{
	return units_of_file(validity->manifest->units, number);
}

void validity_set_manifest(struct validity *validity, const struct manifest *manifest)
{
	for (uint32_t number = 0;
	     validity->manifest && number < validity->manifest->units->file_count; number++) {
		struct stored_file *entry = validity->files[number].entry;

		if (!entry)
			continue;
		entry->number = NONE;
		entry->is_held_back = false;
		file_table_release(validity->table, entry);
	}
	g_free(validity->files);
	g_free(validity->states);
	g_clear_pointer(&validity->suspects, g_array_unref);
	g_clear_pointer(&validity->unsaved, g_array_unref);
	memset(validity->weakly_served, 0, sizeof(validity->weakly_served));
	validity->loss_count = 0;
	validity->manifest = manifest;
	if (!manifest)
		return;
	validity->files = g_new0(struct laid_out_file, manifest->units->file_count);
	validity->states = g_malloc0(manifest->units->count + 1);
	validity->suspects = g_array_new(FALSE, FALSE, sizeof(uint32_t));
	validity->unsaved = g_array_new(FALSE, FALSE, sizeof(uint32_t));
}

void validity_suspect(struct validity *validity, const struct stored_file *file)
{
	uint32_t number = file->number;

	if (number == NONE || validity->files[number].is_suspect ||
	    !units_have_file(validity->manifest->units, number))
		return;
	validity->files[number].is_suspect = true;
	g_array_append_val(validity->suspects, number);
}

void validity_note_changed(struct validity *validity, const struct stored_file *file)
{
	uint32_t number = file->number;

	if (number == NONE || validity->files[number].is_unsaved)
		return;
	validity->files[number].is_amended = validity->files[number].is_unsaved = true;
	g_array_append_val(validity->unsaved, number);
}

void validity_recount(struct validity *validity, uint32_t number)
{
	struct laid_out_file *file = &validity->files[number];
	struct unit_run run = units_of(validity, number);

	file->ticket = ++validity->last_ticket;
	file->invalid_count = 0;
	for (uint32_t u = run.first; u < run.end; u++) {
		file->invalid_count += validity->states[u] != UNIT_VALID;
		validity->loss_count += validity->states[u] == UNIT_DEAD;
	}
	if (file->entry && validity_has_unchecked(validity, file->entry))
		validity_suspect(validity, file->entry);
}

/* A unit that had died is checked again too, since the file may have been put back. One without a
 * copy needs no check. */
void validity_reset(struct validity *validity, const struct stored_file *file,
		    enum unit_state state)
{
	if (file->number == NONE)
		return;
	const struct manifest *manifest = validity->manifest;
	struct unit_run run = units_of(validity, file->number);

	memset(validity->states + run.first, state, run.end - run.first);
	for (uint32_t u = run.first;
	     state == UNIT_UNCHECKED && file->shared->basis != BASIS_NONE && u < run.end; u++) {
		if (!unit_lies_in(&manifest->units->at[u], file->size_bytes))
			validity->states[u] = UNIT_DEAD;
		else if (!store_map_copies(manifest->map, u))
			validity->states[u] = UNIT_VALID;
	}
	validity_recount(validity, file->number);
	validity_note_changed(validity, file);
}

bool validity_has_unchecked(const struct validity *validity, const struct stored_file *file)
{
	if (file->number == NONE || !validity->files[file->number].invalid_count)
		return false;
	struct unit_run run = units_of(validity, file->number);

	return memchr(validity->states + run.first, UNIT_UNCHECKED, run.end - run.first);
}

bool validity_admits(struct validity *validity, const struct stored_file *file,
		     struct byte_range range, bool is_weak)
{
	const struct unit_table *units = validity->manifest->units;
	bool has_invalid = validity->files[file->number].invalid_count;

	if (!has_invalid && !is_weak)
		return true;
	uint32_t first = units_seek(units, file->number, range.begin_bytes),
		 end = units_of(validity, file->number).end;

	for (uint32_t u = first;
	     has_invalid && u < end && units->at[u].offset_bytes < range.end_bytes; u++) {
		if (validity->states[u] == UNIT_UNCHECKED)
			validity_suspect(validity, file);
		if (validity->states[u] != UNIT_VALID)
			return false;
	}
	if (is_weak && first < end)
		validity->weakly_served[validity->weakly_served_count++ % WEAKLY_SERVED_KEPT] =
			first + 1;
	return true;
}

uint32_t validity_take_weakly_served(struct validity *validity, const struct manifest *manifest)
{
	guard(&validity->table->lock);
	for (uint32_t i = 0; manifest == validity->manifest && i < WEAKLY_SERVED_KEPT; i++) {
		uint32_t unit = validity->weakly_served[i] - 1;

		validity->weakly_served[i] = 0;
		if (unit != NONE)
			return unit;
	}
	return NONE;
}

static struct file_record record_of(const struct validity *validity, uint32_t number)
{
	struct file_record record = stored_file_record(validity->files[number].entry);

	record.blocks = validity->files[number].blocks;
	record.base_bytes = file_list_at(validity->manifest->files, number)->base_bytes;
	return record;
}

void validity_take_amendments(struct validity *validity, GArray *rows)
{
	for (unsigned i = 0; i < validity->unsaved->len; i++) {
		uint32_t number = g_array_index(validity->unsaved, uint32_t, i);
		struct file_record record = record_of(validity, number);

		amendment_encode(validity->manifest, number, &record,
				 validity->states + units_of(validity, number).first, rows);
		validity->files[number].is_unsaved = false;
	}
	g_array_set_size(validity->unsaved, 0);
}

void validity_put_back_amendments(struct validity *validity)
{
	for (uint32_t number = 0; number < validity->manifest->units->file_count; number++)
		if (validity->files[number].is_amended)
			validity_note_changed(validity, validity->files[number].entry);
}

static void copy_states(const struct validity *validity, const struct manifest *manifest,
			uint32_t number, uint8_t *states)
{
	struct unit_run run = units_of_file(manifest->units, number);

	if (manifest != validity->manifest)
		memset(states + run.first, UNIT_UNCHECKED, run.end - run.first);
	else if (validity->files[number].is_missing)
		memset(states + run.first, UNIT_DEAD, run.end - run.first);
	else
		memcpy(states + run.first, validity->states + run.first, run.end - run.first);
}

char *validity_describe(struct validity *validity, const struct manifest *manifest, uint32_t number,
			struct file_record *record, uint8_t *states)
{
	guard(&validity->table->lock);
	const struct stored_file *entry =
		manifest == validity->manifest ? validity->files[number].entry : NULL;
	char *path = entry ? g_strdup(entry->path) : NULL;

	if (states)
		copy_states(validity, manifest, number, states);
	if (record && path) {
		*record = record_of(validity, number);
		record->path = path;
	}
	return path;
}

uint8_t *validity_states(struct validity *validity, const struct manifest *manifest)
{
	uint8_t *states = g_malloc(manifest->units->count + 1);

	guard(&validity->table->lock);
	for (uint32_t number = 0; number < manifest->units->file_count; number++)
		copy_states(validity, manifest, number, states);
	return states;
}

static int by_inode(const void *left, const void *right, void *context)
{
	const struct laid_out_file *files = context;

	return COMPARE(files[*(const uint32_t *)left].entry->inode,
		       files[*(const uint32_t *)right].entry->inode);
}

static void note_missing(struct validity *validity, struct laid_out_file *file)
{
	validity->loss_count += !file->is_missing;
	file->is_missing = true;
}

GPtrArray *validity_take_suspects(struct validity *validity)
{
	GPtrArray *paths = g_ptr_array_new_with_free_func(g_free);

	guard(&validity->table->lock);
	g_array_sort_with_data(validity->suspects, by_inode, validity->files);
	for (unsigned i = 0; i < validity->suspects->len; i++) {
		struct laid_out_file *file =
			&validity->files[g_array_index(validity->suspects, uint32_t, i)];

		file->is_suspect = false;
		if (file->entry->path)
			g_ptr_array_add(paths, g_strdup(file->entry->path));
		else
			note_missing(validity, file);
	}
	g_array_set_size(validity->suspects, 0);
	return paths;
}

static bool is_overtaken(const struct validity *validity, const struct check *check)
{
	return check->number >= validity->manifest->units->file_count ||
	       validity->files[check->number].ticket != check->ticket;
}

uint32_t validity_next_units(struct validity *validity, struct check *check, struct byte_range also,
			     uint32_t *units, uint32_t most)
{
	uint32_t count = 0;

	guard(&validity->table->lock);
	if (is_overtaken(validity, check))
		return 0;
	const struct manifest *manifest = validity->manifest;
	struct unit_run run = units_of(validity, check->number);
	struct unit_run compared = { units_seek(manifest->units, check->number, also.begin_bytes),
				     units_seek(manifest->units, check->number, also.end_bytes) };

	if (!range_is_empty(also) && compared.end < run.end &&
	    manifest->units->at[compared.end].offset_bytes < also.end_bytes)
		compared.end++;
	if (!validity->files[check->number].invalid_count)
		run = compared;
	for (uint32_t u = MAX(check->next_unit, run.first); u < run.end && count < most;
	     check->next_unit = ++u)
		if (validity->states[u] == UNIT_UNCHECKED ||
		    (validity->states[u] == UNIT_VALID && compared.first <= u && u < compared.end &&
		     store_map_copies(manifest->map, u)))
			units[count++] = u;
	return count;
}

enum unit_state validity_judge(struct validity *validity, const struct check *check, uint32_t unit,
			       bool is_same)
{
	guard(&validity->table->lock);
	if (is_overtaken(validity, check))
		return UNIT_UNCHECKED;
	struct laid_out_file *file = &validity->files[check->number];
	enum unit_state before = validity->states[unit], after = is_same ? UNIT_VALID : UNIT_DEAD;

	if (before == after || before == UNIT_DEAD)
		return before;
	validity->states[unit] = (uint8_t)after;
	file->invalid_count += before == UNIT_VALID;
	file->invalid_count -= is_same;
	validity->loss_count += !is_same;
	validity_note_changed(validity, file->entry);
	return before;
}

void validity_note_check(struct validity *validity, const char *path, int error, int64_t took_ns)
{
	guard(&validity->table->lock);
	const struct stored_file *entry = file_table_find(validity->table, path);
	struct laid_out_file *file =
		entry && entry->number != NONE ? &validity->files[entry->number] : NULL;

	if (!file)
		return;
	file->checks.last_took_ns = took_ns ?: file->checks.last_took_ns;
	if (error == -EAGAIN)
		validity_suspect(validity, entry);
	else if (error)
		note_missing(validity, file);
}

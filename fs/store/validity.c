#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/store/validity_state.h"

static void fill_states(struct validity *validity, uint32_t file, enum unit_state state)
{
	struct unit_run run = units_of_file(validity->manifest->units, file);

	memset(validity->states + run.first, state, run.end - run.first);
	validity->files[file].invalid_count = run.end - run.first;
}

void suspect_file(struct validity *validity, uint32_t file)
{
	struct file_validity *state = &validity->files[file];
	struct unit_run run = units_of_file(validity->manifest->units, file);

	if (state->is_suspect || state->record.is_void || run.first == run.end)
		return;
	state->is_suspect = true;
	g_array_append_val(validity->suspects, file);
}

void note_amended(struct validity *validity, uint32_t file)
{
	struct file_validity *state = &validity->files[file];

	if (state->is_unsaved || state->record.is_void)
		return;
	state->is_amended = state->is_unsaved = true;
	g_array_append_val(validity->unsaved, file);
}

void doubt_file(struct validity *validity, uint32_t file)
{
	struct file_validity *state = &validity->files[file];

	suspect_file(validity, file);
	if (state->record.is_void || state->record.stamp.basis == BASIS_NONE)
		return;
	state->record.stamp.basis = BASIS_NONE;
	state->ticket++;
	fill_states(validity, file, UNIT_UNCHECKED);
	note_amended(validity, file);
}

struct validity *validity_new(const struct manifest *manifest, bool is_immutable)
{
	struct validity *validity = g_new(struct validity, 1);

	*validity = (struct validity){
		.manifest = manifest,
		.is_immutable = is_immutable,
		.files = g_new0(struct file_validity, manifest->units->file_count),
		.states = g_malloc0(manifest->units->count + 1),
		.suspects = g_array_new(FALSE, FALSE, sizeof(uint32_t)),
		.unsaved = g_array_new(FALSE, FALSE, sizeof(uint32_t)),
		.paths = g_string_chunk_new(PAGE_BYTES),
		.by_new_path = g_hash_table_new(g_str_hash, g_str_equal),
	};
	for (uint32_t file = 0; file < manifest->units->file_count; file++) {
		const struct file_record *record = file_table_at(manifest->files, file);

		validity->files[file].record = *record;
		if (record->is_void) {
			fill_states(validity, file, UNIT_DEAD);
			validity->loss_count += strcmp(record->path, NO_PATH) != 0;
		} else if (record->stamp.basis == BASIS_NONE) {
			fill_states(validity, file, UNIT_UNCHECKED);
			suspect_file(validity, file);
		}
	}
	return validity;
}

void validity_free(struct validity *validity)
{
	g_free(validity->files);
	g_free(validity->states);
	g_array_unref(validity->suspects);
	g_array_unref(validity->unsaved);
	g_string_chunk_free(validity->paths);
	g_hash_table_unref(validity->by_new_path);
	g_clear_pointer(&validity->by_inode, g_hash_table_unref);
	g_free(validity);
}

struct file_record validity_record(struct validity *validity, uint32_t file)
{
	guard(&validity->lock);
	return validity->files[file].record;
}

/* Where inode numbers are made up, the first one that is seen in a mounting is as good as any. A
 * later change of it may still be a rename. */
static bool is_current(struct validity *validity, uint32_t file, const struct file_status *status)
{
	struct file_record *record = &validity->files[file].record;
	struct stamp present = status->stamp;

	if (validity->is_immutable && record->stamp.basis != BASIS_NONE)
		present.basis = record->stamp.basis;
	if (status->filesystem.traits & FS_MAY_RENUMBER &&
	    record->mounting != status->filesystem.mounting)
		present.inode = record->stamp.inode;
	if (record->is_void || !stamp_equal(&present, &record->stamp))
		return false;
	record->stamp.inode = status->stamp.inode;
	record->mounting = status->filesystem.mounting;
	validity->files[file].is_missing = false;
	return true;
}

bool validity_is_current(struct validity *validity, uint32_t file, const struct file_status *status)
{
	guard(&validity->lock);
	return is_current(validity, file, status);
}

bool validity_has_invalid_units(struct validity *validity, uint32_t file)
{
	guard(&validity->lock);

	return validity->files[file].invalid_count;
}

bool validity_awaits_check(struct validity *validity, uint32_t file,
			   const struct file_status *status)
{
	struct unit_run run = units_of_file(validity->manifest->units, file);
	guard(&validity->lock);

	return validity->manifest->map->copy_count && run.first < run.end &&
	       !validity->files[file].record.is_void &&
	       (!is_current(validity, file, status) ||
		memchr(validity->states + run.first, UNIT_UNCHECKED, run.end - run.first));
}

static bool range_is_valid(struct validity *validity, uint32_t file, uint64_t offset_bytes,
			   uint64_t size_bytes)
{
	const struct unit_table *units = validity->manifest->units;

	for (uint32_t u = units_seek(units, file, offset_bytes);
	     u < units->first_of_file[file + 1] &&
	     units->at[u].offset_bytes < offset_bytes + size_bytes;
	     u++) {
		if (validity->states[u] == UNIT_UNCHECKED)
			suspect_file(validity, file);
		if (validity->states[u] != UNIT_VALID)
			return false;
	}
	return true;
}

static void note_weakly_served(struct validity *validity, uint32_t file, uint64_t offset_bytes)
{
	uint32_t unit = units_seek(validity->manifest->units, file, offset_bytes);

	if (unit < units_of_file(validity->manifest->units, file).end)
		validity->weakly_served[validity->weakly_served_count++ % WEAKLY_SERVED_KEPT] =
			unit + 1;
}

bool validity_admits(struct validity *validity, uint32_t file, const struct file_status *status,
		     uint64_t offset_bytes, uint64_t size_bytes, uint64_t *file_bytes)
{
	const struct file_validity *state = &validity->files[file];

	/* A generation without copies only guides fetching from the dataset. */
	if (status && file_is_unproven(status)) {
		*file_bytes = status->stamp.size_bytes;
		return !validity->manifest->map->copy_count;
	}
	guard(&validity->lock);

	if (status ? !is_current(validity, file, status)
		   : state->record.is_void || state->record.stamp.basis == BASIS_NONE) {
		suspect_file(validity, file);
		return false;
	}
	if (state->invalid_count && !range_is_valid(validity, file, offset_bytes, size_bytes))
		return false;
	if (status && status->filesystem.traits & FS_NO_CTIME)
		note_weakly_served(validity, file, offset_bytes);
	*file_bytes = state->record.stamp.size_bytes;
	return true;
}

void validity_suspect(struct validity *validity, uint32_t file)
{
	guard(&validity->lock);
	suspect_file(validity, file);
}

void validity_doubt(struct validity *validity, uint32_t file, bool is_ours)
{
	guard(&validity->lock);
	if (is_ours)
		validity->files[file].checks.written_by_us_ns = monotonic_ns();
	doubt_file(validity, file);
}

void take_record(struct validity *validity, uint32_t file, struct file_record record)
{
	struct file_validity *state = &validity->files[file];

	record.path = state->record.path;
	record.base_bytes = state->record.base_bytes;
	state->record = record;
	state->is_missing = false;
	index_inode(validity, file);
}

void validity_touch(struct validity *validity, const struct file_status *before,
		    const struct file_status *after)
{
	guard(&validity->lock);
	uint32_t file = find_akin(validity, &before->stamp);

	if (file == NONE || !stamp_equal(&validity->files[file].record.stamp, &before->stamp))
		return;
	if (!stamp_shows_no_write(&before->stamp, &after->stamp, realtime_ns())) {
		suspect_file(validity, file);
		return;
	}
	take_record(validity, file, file_record_of(NULL, after));
	note_amended(validity, file);
}

static int by_inode(const void *left, const void *right, void *context)
{
	const struct file_validity *files = context;

	return COMPARE(files[*(const uint32_t *)left].record.stamp.inode,
		       files[*(const uint32_t *)right].record.stamp.inode);
}

GArray *validity_take_suspects(struct validity *validity)
{
	guard(&validity->lock);
	GArray *suspects = validity->suspects;

	validity->suspects = g_array_new(FALSE, FALSE, sizeof(uint32_t));
	for (unsigned i = 0; i < suspects->len; i++)
		validity->files[g_array_index(suspects, uint32_t, i)].is_suspect = false;
	g_array_sort_with_data(suspects, by_inode, validity->files);
	return suspects;
}

struct check_history validity_check_history(struct validity *validity, uint32_t file)
{
	guard(&validity->lock);
	return validity->files[file].checks;
}

/* A unit that had died is checked again too: the file may have been put back. */
uint32_t validity_begin_check(struct validity *validity, uint32_t file,
			      const struct file_status *status)
{
	struct unit_run run = units_of_file(validity->manifest->units, file);
	struct file_validity *state = &validity->files[file];
	const struct manifest *manifest = validity->manifest;
	guard(&validity->lock);

	if (state->record.is_void || is_current(validity, file, status))
		return state->ticket;
	take_record(validity, file, file_record_of(NULL, status));
	note_amended(validity, file);
	fill_states(validity, file, UNIT_UNCHECKED);
	for (uint32_t u = run.first; u < run.end; u++) {
		if (!unit_lies_in(&manifest->units->at[u], status->stamp.size_bytes)) {
			validity->states[u] = UNIT_DEAD;
			validity->loss_count++;
		} else if (!store_map_copies(manifest->map, u)) {
			validity->states[u] = UNIT_VALID;
			state->invalid_count--;
		}
	}
	return ++state->ticket;
}

void validity_end_check(struct validity *validity, uint32_t file, int64_t took_ns)
{
	guard(&validity->lock);
	validity->files[file].checks.last_took_ns = took_ns;
}

uint32_t validity_next_units(struct validity *validity, uint32_t file, struct unit_run also,
			     uint32_t *next, uint32_t *units, uint32_t most)
{
	struct unit_run run = units_of_file(validity->manifest->units, file);
	uint32_t count = 0;
	guard(&validity->lock);

	if (!validity->files[file].invalid_count)
		run = also;
	for (*next = MAX(*next, run.first); *next < run.end && count < most; ++*next)
		if (validity->states[*next] == UNIT_UNCHECKED ||
		    (validity->states[*next] == UNIT_VALID && also.first <= *next &&
		     *next < also.end && store_map_copies(validity->manifest->map, *next)))
			units[count++] = *next;
	return count;
}

enum unit_state validity_judge(struct validity *validity, uint32_t unit, uint32_t ticket,
			       bool is_same)
{
	uint32_t file = validity->manifest->units->at[unit].file;
	struct file_validity *state = &validity->files[file];
	guard(&validity->lock);
	enum unit_state before = validity->states[unit], after = is_same ? UNIT_VALID : UNIT_DEAD;

	if (ticket != state->ticket)
		return UNIT_UNCHECKED;
	if (before == after || before == UNIT_DEAD)
		return before;
	validity->states[unit] = (uint8_t)after;
	state->invalid_count += before == UNIT_VALID;
	state->invalid_count -= is_same;
	validity->loss_count += !is_same;
	note_amended(validity, file);
	return before;
}

uint64_t validity_retire(struct validity *validity, uint32_t file)
{
	const struct manifest *manifest = validity->manifest;
	struct unit_run run = units_of_file(manifest->units, file);
	uint64_t bytes = 0;
	guard(&validity->lock);

	for (uint32_t u = run.first; u < run.end; u++)
		if (validity->states[u] != UNIT_DEAD)
			bytes += (uint64_t)manifest->units->at[u].size_bytes *
				 store_map_copies(manifest->map, u);
	validity->files[file].ticket++;
	validity->loss_count += bytes > 0;
	fill_states(validity, file, UNIT_DEAD);
	note_amended(validity, file);
	return bytes;
}

void validity_note_missing(struct validity *validity, uint32_t file)
{
	guard(&validity->lock);
	validity->loss_count += !validity->files[file].is_missing;
	validity->files[file].is_missing = true;
}

uint32_t validity_take_weakly_served(struct validity *validity)
{
	guard(&validity->lock);
	for (uint32_t i = 0; i < WEAKLY_SERVED_KEPT; i++) {
		uint32_t unit = validity->weakly_served[i] - 1;

		validity->weakly_served[i] = 0;
		if (unit != NONE)
			return unit;
	}
	return NONE;
}

uint8_t *validity_states(struct validity *validity)
{
	const struct unit_table *units = validity->manifest->units;
	guard(&validity->lock);
	uint8_t *states = g_memdup2(validity->states, units->count + 1);

	for (uint32_t file = 0; file < units->file_count; file++) {
		struct unit_run run = units_of_file(validity->manifest->units, file);

		if (validity->files[file].is_missing)
			memset(states + run.first, UNIT_DEAD, run.end - run.first);
	}
	return states;
}

uint64_t validity_loss_count(struct validity *validity)
{
	guard(&validity->lock);
	return validity->loss_count;
}

/* From records to amendments, and back. */
#include "fs/base/cleanup.h"
#include "fs/store/validity_state.h"

GArray *validity_take_amendments(struct validity *validity)
{
	GArray *amendments = amendments_new();
	guard(&validity->lock);

	for (unsigned i = 0; i < validity->unsaved->len; i++) {
		uint32_t file = g_array_index(validity->unsaved, uint32_t, i);
		struct amendment amendment = amendment_encode(
			validity->manifest, file, &validity->files[file].record,
			validity->states + units_of_file(validity->manifest->units, file).first);

		validity->files[file].is_unsaved = false;
		g_array_append_val(amendments, amendment);
	}
	g_array_set_size(validity->unsaved, 0);
	return amendments;
}

void validity_mark_unsaved(struct validity *validity, const GArray *amendments)
{
	guard(&validity->lock);
	for (unsigned i = 0; amendments && i < amendments->len; i++)
		note_amended(validity, g_array_index(amendments, struct amendment, i).file);
	for (uint32_t file = 0; !amendments && file < validity->manifest->units->file_count; file++)
		if (validity->files[file].is_amended)
			note_amended(validity, file);
}

static bool amend(struct validity *validity, const struct amendment *amendment)
{
	uint32_t file = amendment->file;
	struct file_validity *state = &validity->files[file];
	struct unit_run run = units_of_file(validity->manifest->units, file);
	struct file_record record;
	g_autofree char *path = amendment_decode(validity->manifest, amendment, &record,
						 validity->states + run.first);

	if (!path)
		return false;
	take_record(validity, file, record);
	/* It is in the catalog already. */
	state->is_amended = state->is_unsaved = true;
	set_path(validity, file, path);
	state->is_unsaved = false;
	state->invalid_count = 0;
	for (uint32_t u = run.first; u < run.end; u++) {
		state->invalid_count += validity->states[u] != UNIT_VALID;
		validity->loss_count += validity->states[u] == UNIT_DEAD;
		if (validity->states[u] == UNIT_UNCHECKED)
			suspect_file(validity, file);
	}
	return true;
}

uint32_t validity_amend(struct validity *validity, const GArray *amendments)
{
	uint32_t damaged_count = 0;
	guard(&validity->lock);

	for (unsigned i = 0; i < amendments->len; i++) {
		const struct amendment *amendment = &g_array_index(amendments, struct amendment, i);

		if (amendment->file >= validity->manifest->units->file_count ||
		    validity->files[amendment->file].record.is_void || amend(validity, amendment))
			continue;
		doubt_file(validity, amendment->file);
		damaged_count++;
	}
	return damaged_count;
}

/* Finding a file's record, by the path that it has now or by its inode. */
#include "fs/base/cleanup.h"
#include "fs/base/path.h"
#include "fs/store/validity_state.h"

static uint32_t find_path(struct validity *validity, const char *path)
{
	uint32_t file = GPOINTER_TO_UINT(g_hash_table_lookup(validity->by_new_path, path)) - 1;

	if (file == NONE)
		file = file_table_find(validity->manifest->files, path);
	return file != NONE && !strcmp(validity->files[file].record.path, path) ? file : NONE;
}

uint32_t validity_find(struct validity *validity, const char *path)
{
	guard(&validity->lock);
	return find_path(validity, path);
}

static void clear_path(struct validity *validity, uint32_t file)
{
	g_hash_table_remove(validity->by_new_path, validity->files[file].record.path);
	validity->files[file].record.path = NO_PATH;
	note_amended(validity, file);
}

void set_path(struct validity *validity, uint32_t file, const char *path)
{
	uint32_t holder = strcmp(path, NO_PATH) ? find_path(validity, path) : NONE;

	if (holder == file)
		return;
	clear_path(validity, file);
	if (holder != NONE) {
		clear_path(validity, holder);
		suspect_file(validity, holder);
	}
	if (!strcmp(path, NO_PATH))
		return;
	char *kept = g_string_chunk_insert_const(validity->paths, path);

	validity->files[file].record.path = kept;
	validity->files[file].is_missing = false;
	g_hash_table_insert(validity->by_new_path, kept, GUINT_TO_POINTER(file + 1));
}

void index_inode(struct validity *validity, uint32_t file)
{
	const struct file_record *record = &validity->files[file].record;

	if (validity->by_inode && S_ISREG(record->mode) && !record->is_void)
		g_hash_table_insert(validity->by_inode, GSIZE_TO_POINTER(record->stamp.inode),
				    GUINT_TO_POINTER(file + 1));
}

uint32_t find_akin(struct validity *validity, const struct stamp *stamp)
{
	if (!validity->by_inode) {
		validity->by_inode = g_hash_table_new(NULL, NULL);
		for (uint32_t file = 0; file < validity->manifest->units->file_count; file++)
			index_inode(validity, file);
	}
	void *found = g_hash_table_lookup(validity->by_inode, GSIZE_TO_POINTER(stamp->inode));
	uint32_t file = GPOINTER_TO_UINT(found) - 1;

	return found && stamp_is_akin(&validity->files[file].record.stamp, stamp) ? file : NONE;
}

uint32_t validity_find_akin(struct validity *validity, const struct stamp *stamp, const char *path)
{
	guard(&validity->lock);
	uint32_t file = find_akin(validity, stamp);

	if (file == NONE || !path)
		return file;
	validity->files[file].other_path = g_string_chunk_insert_const(validity->paths, path);
	suspect_file(validity, file);
	return file;
}

const char *validity_other_path(struct validity *validity, uint32_t file)
{
	guard(&validity->lock);
	return validity->files[file].other_path;
}

struct move {
	uint32_t file;
	char *path;
};

static void move_clear(void *move)
{
	g_free(((struct move *)move)->path);
}

static void plan_moves(struct validity *validity, const char *from, const char *to, bool has_folder,
		       GArray *moves)
{
	uint32_t first = has_folder ? 0 : find_path(validity, from);
	uint32_t end = has_folder ? validity->manifest->units->file_count : first + 1;

	for (uint32_t file = first; first != NONE && file < end; file++) {
		const char *path = validity->files[file].record.path;

		if (path_is_under(path, from))
			g_array_append_vals(
				moves,
				&(struct move){ file, g_strconcat(to, path + strlen(from), NULL) },
				1);
	}
}

/* A file without copies that takes a name leaves the record to the name, as it does the history.
 * That is what saving through a temporary file needs. */
void validity_rename(struct validity *validity, const struct renaming *renaming, bool doubts)
{
	g_autoptr(GArray) moves = g_array_new(FALSE, FALSE, sizeof(struct move));
	guard(&validity->lock);

	g_array_set_clear_func(moves, move_clear);
	plan_moves(validity, renaming->from, renaming->to, renaming->has_folder, moves);
	if (renaming->is_exchange)
		plan_moves(validity, renaming->to, renaming->from, renaming->has_folder, moves);
	uint32_t replaced = moves->len ? NONE : find_path(validity, renaming->to);

	if (replaced != NONE)
		doubt_file(validity, replaced);
	for (unsigned i = 0; i < moves->len; i++)
		clear_path(validity, g_array_index(moves, struct move, i).file);
	for (unsigned i = 0; i < moves->len; i++) {
		const struct move *move = &g_array_index(moves, struct move, i);

		set_path(validity, move->file, move->path);
		if (doubts)
			doubt_file(validity, move->file);
	}
}

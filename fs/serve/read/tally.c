#include "fs/serve/read/tally.h"

#include <string.h>

#include "optimizer/arrays.h"

/* Folders are merged into those above while there are more than the first. At the top of the
 * dataset that has to stop, and those beyond the second count as the top itself. */
enum { FEW_FOLDERS = 32, MAX_FOLDERS = 4096, MAX_FOLDER_DEPTH = 16 };

static int64_t rank_of(const struct costly_file *file)
{
	return file->waited_ns + file->inherited_ns;
}

/* A new file takes the place of the cheapest (Space-Saving). */
static void add_to_file(struct tally *tally, const struct charge *charge)
{
	struct costly_file *cheapest = tally->files;

	for (struct costly_file *file = tally->files; file < tally->files + COSTLY_FILES; file++) {
		if (file->path && file->key == charge->file_key) {
			file->waited_ns += charge->file_ns;
			return;
		}
		if (rank_of(file) < rank_of(cheapest))
			cheapest = file;
	}
	g_free(cheapest->path);
	*cheapest = (struct costly_file){ charge->file_key, g_strdup(charge->path), charge->file_ns,
					  rank_of(cheapest) };
}

/* The length of a path's first `depth` names, or of all but its last if that is less. */
static size_t folder_length(const char *path, unsigned depth)
{
	size_t length = 0;

	for (const char *slash = path; depth-- && (slash = strchr(slash, '/')); slash++)
		length = (size_t)(slash - path);
	return length;
}

static void add_to_folder(GHashTable *folders, const char *path, size_t length,
			  const struct folder_tally *more)
{
	char name[PATH_MAX];

	g_strlcpy(name, path, MIN(length + 1, sizeof(name)));
	struct folder_tally *folder = g_hash_table_lookup(folders, name);

	if (!folder && g_hash_table_size(folders) >= MAX_FOLDERS) {
		*name = '\0';
		folder = g_hash_table_lookup(folders, name);
	}
	if (!folder) {
		size_t name_bytes = strlen(name) + 1;

		folder = g_malloc0(sizeof(*folder) + name_bytes);
		g_hash_table_insert(folders, memcpy(folder->path, name, name_bytes), folder);
	}
	folder->waited_ns += more->waited_ns;
	folder->store_bytes += more->store_bytes;
	folder->missed_bytes += more->missed_bytes;
}

/* A new table, in which no folder is deeper than `depth`. `folders` may be NULL. */
static GHashTable *merge_folders(GHashTable *folders, unsigned depth)
{
	GHashTable *merged = g_hash_table_new_full(g_str_hash, g_str_equal, NULL, g_free);
	g_autoptr(GList) all = folders ? g_hash_table_get_values(folders) : NULL;

	for (const GList *place = all; place; place = place->next) {
		const struct folder_tally *folder = place->data;
		g_autofree char *inside = g_strconcat(folder->path, "/", NULL);

		add_to_folder(merged, inside, folder_length(inside, depth), folder);
	}
	return merged;
}

void tally_add(struct tally *tally, const struct charge *charge)
{
	tally->waited_ns += charge->waited_ns;
	tally->saved_ns += charge->saved_ns;
	tally->store_bytes += charge->store_bytes;
	tally->missed_bytes[charge->cause] += charge->missed_bytes;
	if (charge->is_populated)
		tally->populated_bytes += charge->store_bytes + charge->missed_bytes;
	if (!charge->path)
		return;
	if (charge->file_ns)
		add_to_file(tally, charge);
	if (!tally->folders) {
		tally->folder_depth = MAX_FOLDER_DEPTH;
		tally->folders = merge_folders(NULL, 0);
	}
	add_to_folder(tally->folders, charge->path,
		      folder_length(charge->path, tally->folder_depth),
		      &(struct folder_tally){ charge->waited_ns, charge->store_bytes,
					      charge->missed_bytes });
	while (g_hash_table_size(tally->folders) > FEW_FOLDERS && tally->folder_depth > 1) {
		g_autoptr(GHashTable) deeper = tally->folders;

		tally->folders = merge_folders(deeper, --tally->folder_depth);
	}
}

void tally_clear(struct tally *tally)
{
	for (size_t i = 0; i < COSTLY_FILES; i++)
		g_free(tally->files[i].path);
	g_clear_pointer(&tally->folders, g_hash_table_unref);
}

struct tally *tally_copy(const struct tally *tally)
{
	struct tally *copy = g_memdup2(tally, sizeof(*tally));

	for (size_t i = 0; i < COSTLY_FILES; i++)
		copy->files[i].path = g_strdup(tally->files[i].path);
	if (tally->folders)
		copy->folders = merge_folders(tally->folders, tally->folder_depth);
	return copy;
}

void tally_free(struct tally *tally)
{
	tally_clear(tally);
	g_free(tally);
}

static int costliest_file_first(const void *left, const void *right)
{
	return COMPARE((*(struct costly_file *const *)right)->waited_ns,
		       (*(struct costly_file *const *)left)->waited_ns);
}

GPtrArray *tally_rank_files(const struct tally *tally)
{
	GPtrArray *files = g_ptr_array_new();

	for (size_t i = 0; i < COSTLY_FILES; i++)
		if (tally->files[i].path)
			g_ptr_array_add(files, (void *)&tally->files[i]);
	g_ptr_array_sort(files, costliest_file_first);
	return files;
}

static int costliest_folder_first(const void *left, const void *right)
{
	return COMPARE((*(struct folder_tally *const *)right)->waited_ns,
		       (*(struct folder_tally *const *)left)->waited_ns);
}

GPtrArray *tally_rank_folders(const struct tally *tally)
{
	GPtrArray *folders = g_ptr_array_new();
	g_autoptr(GList) all = tally->folders ? g_hash_table_get_values(tally->folders) : NULL;

	for (const GList *place = all; place; place = place->next)
		g_ptr_array_add(folders, place->data);
	g_ptr_array_sort(folders, costliest_folder_first);
	return folders;
}

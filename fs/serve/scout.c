#include "fs/serve/scout.h"

#include <dirent.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/path.h"
#include "fs/store/source.h"

enum {
	MAX_FILES = 16384,
	MAX_FOLDERS = 512,
	/* A larger folder's blocks may be read in the order of their hashes. */
	MAX_LISTED_BYTES = 64 * 1024,
	/* So many inodes share a block, so one lookup does for them all. */
	INODES_TOGETHER = 16,
};

/* A reader may have to wait for a slice. The whole is what a scattered tree can cost. */
#define SLICE_NS (3 * NS_PER_MS)
#define BUDGET_NS (500 * NS_PER_MS)

/* Each level of folders is looked up in one round and listed in the next. The files come last. */
#define FILES_ROUND UINT32_MAX

struct candidate {
	uint32_t file;
	uint32_t user_count; /* of its units, on average */
};

static int by_users(const void *left, const void *right)
{
	return COMPARE(((const struct candidate *)right)->user_count,
		       ((const struct candidate *)left)->user_count);
}

static GArray *rank_files(const struct manifest *manifest)
{
	const struct workload *workload = manifest->workload;
	GArray *ranked = g_array_new(FALSE, FALSE, sizeof(struct candidate));

	for (uint32_t file = 0; file < workload->file_count; file++) {
		uint32_t first = workload->first_unit[file], end = workload->first_unit[file + 1];

		if (first == end || file_table_at(manifest->files, file)->is_void)
			continue;
		uint32_t users = workload->first_user[end] - workload->first_user[first];

		g_array_append_vals(ranked, &(struct candidate){ file, users / (end - first) }, 1);
	}
	g_array_sort(ranked, by_users);
	return ranked;
}

static void add_step(struct scout *scout, const struct file_record *record, uint32_t round,
		     bool lists)
{
	struct scout_step step = { record->path, record->stamp.inode, round, lists };

	g_array_append_val(scout->steps, step);
}

static uint32_t depth_of(const char *path)
{
	uint32_t depth = *path != '\0';

	for (; *path; path++)
		depth += *path == '/';
	return depth;
}

/* Adds those of the folders above a file that are new, and returns how many. */
static uint32_t add_folders(struct scout *scout, const struct file_table *files, uint32_t file,
			    bool *is_added)
{
	g_autofree char *path = g_strdup(file_table_at(files, file)->path);
	uint32_t count = 0;

	for (; *path; count++) {
		path[path_folder_length(path)] = '\0';
		uint32_t folder = file_table_find(files, path), round = 2 * depth_of(path);

		if (folder == NONE || is_added[folder])
			break;
		const struct file_record *record = file_table_at(files, folder);

		is_added[folder] = true;
		add_step(scout, record, round, false);
		if (record->stamp.size_bytes <= MAX_LISTED_BYTES)
			add_step(scout, record, round + 1, true);
	}
	return count;
}

static int by_round_and_inode(const void *left, const void *right)
{
	const struct scout_step *a = left, *b = right;

	return COMPARE(a->round, b->round) ?: COMPARE(a->inode, b->inode);
}

/* Drops the files whose inodes come with another's, and copies the paths of the rest. */
static void thin_out(struct scout *scout)
{
	struct scout_step *steps = (struct scout_step *)scout->steps->data;
	uint32_t kept = 0;

	for (uint32_t i = 0; i < scout->steps->len; i++) {
		if (kept && steps[kept - 1].round == FILES_ROUND &&
		    steps[i].inode - steps[kept - 1].inode < INODES_TOGETHER)
			continue;
		steps[kept] = steps[i];
		steps[kept++].path = g_string_chunk_insert(scout->paths, steps[i].path);
	}
	g_array_set_size(scout->steps, kept);
}

struct scout *scout_new(const struct manifest *manifest)
{
	struct scout *scout = g_new0(struct scout, 1);
	g_autoptr(GArray) ranked = rank_files(manifest);
	g_autofree bool *is_added = g_new0(bool, manifest->files->records->len);
	uint32_t folder_count = 0;

	scout->steps = g_array_new(FALSE, FALSE, sizeof(struct scout_step));
	scout->paths = g_string_chunk_new(PAGE_BYTES);
	for (uint32_t i = 0; i < MIN(ranked->len, MAX_FILES) && folder_count < MAX_FOLDERS; i++) {
		uint32_t file = g_array_index(ranked, struct candidate, i).file;

		folder_count += add_folders(scout, manifest->files, file, is_added);
		add_step(scout, file_table_at(manifest->files, file), FILES_ROUND, false);
	}
	g_array_sort(scout->steps, by_round_and_inode);
	thin_out(scout);
	return scout;
}

void scout_free(struct scout *scout)
{
	g_array_unref(scout->steps);
	g_string_chunk_free(scout->paths);
	g_free(scout);
}

static void list_folder(const struct dataset *dataset, const char *path)
{
	auto_fd fd = source_open_folder(dataset, path);
	char entries[MAX_LISTED_BYTES];

	if (fd >= 0)
		getdents64(fd, entries, sizeof(entries));
}

bool scout_advance(struct scout *scout, const struct dataset *dataset)
{
	int64_t began_ns = monotonic_ns();

	while (scout->done_count < scout->steps->len && monotonic_ns() - began_ns < SLICE_NS) {
		const struct scout_step *step =
			&g_array_index(scout->steps, struct scout_step, scout->done_count++);
		struct file_status status;

		if (step->lists)
			list_folder(dataset, step->path);
		else
			dataset_stat(dataset, step->path, &status);
	}
	scout->spent_ns += monotonic_ns() - began_ns;
	return scout->done_count < scout->steps->len && scout->spent_ns < BUDGET_NS;
}

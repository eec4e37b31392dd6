#include "fs/serve/io/metadata.h"

#include <dirent.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/dataset/source.h"

struct metadata_walk *metadata_walk_new(const struct file_list *files,
					const struct workload *predictor,
					const struct tuning *tuning)
{
	struct metadata_walk *walk = g_new0(struct metadata_walk, 1);
	g_autofree struct file_node *nodes = file_list_nodes(files);
	walk->limits = metadata_walk_limits(tuning);
	walk->steps = metadata_plan_walk(
		predictor, &(struct file_tree){ files->records->len, NULL, nodes }, NULL, tuning);
	walk->paths = g_new0(char *, walk->steps->len + 1);
	for (uint32_t i = 0; i < walk->steps->len; i++) {
		const struct file_record *record =
			file_list_at(files, g_array_index(walk->steps, struct walk_step, i).file);

		walk->paths[i] = g_strdup(record->is_void ? "" : record->path);
	}
	return walk;
}

void metadata_walk_free(struct metadata_walk *walk)
{
	g_array_unref(walk->steps);
	g_strfreev(walk->paths);
	g_free(walk);
}

bool metadata_walk_advance(struct metadata_walk *walk, const struct dataset *dataset)
{
	int64_t began_ns = monotonic_ns(), slice_ns = walk->limits.slice_ns;

	while (walk->done_count < walk->steps->len && monotonic_ns() - began_ns < slice_ns) {
		bool lists = g_array_index(walk->steps, struct walk_step, walk->done_count).lists;
		const char *path = walk->paths[walk->done_count++];
		auto_fd folder_fd = lists ? source_open_folder(dataset, path) : -1;
		char entries[MAX_LISTED_BYTES];
		struct file_status status;

		if (folder_fd >= 0)
			getdents64(folder_fd, entries, sizeof(entries));
		else if (!lists)
			dataset_stat(dataset, path, &status);
	}
	walk->spent_ns += monotonic_ns() - began_ns;
	return walk->done_count < walk->steps->len && walk->spent_ns < walk->limits.total_ns;
}

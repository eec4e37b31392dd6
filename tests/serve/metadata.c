#include "fs/serve/io/metadata.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/inotify.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "optimizer/model/workload.h"
#include "tests/maintain/scene.h"

TestSuite(walk, .timeout = 60);

struct entry {
	const char *path;
	uint64_t inode;
	uint32_t visit_count; /* 0 for a folder */
	uint64_t size_bytes;
};

static struct metadata_walk *walk_of(const struct entry *entries, uint32_t count)
{
	owned(file_list) files = file_list_new();
	GArray *units = g_array_new(FALSE, FALSE, sizeof(struct unit));
	struct trace trace;

	trace_init(&trace);
	for (uint32_t file = 0; file < count; file++) {
		const struct entry *entry = &entries[file];

		file_list_add(files,
			      &(struct file_record){ .path = entry->path,
						     .stamp.inode = entry->inode,
						     .stamp.size_bytes = entry->size_bytes });
		if (entry->visit_count)
			g_array_append_vals(units, &(struct unit){ 0, PAGE_BYTES, file }, 1);
		for (uint32_t i = 0; i < entry->visit_count; i++) {
			struct visit visit = { .requirement = trace_add_requirement(
						       &trace, &(struct extent){ 0, 1, file }, 1) };

			g_array_append_val(trace.visits, visit);
		}
	}
	uint32_t unit_count = units->len;
	owned(unit_table) table = unit_table_new(array_items(units), unit_count, count);
	owned(workload) predictor = workload_learn(&trace, trace.visits->len, table);

	trace_clear(&trace);
	return metadata_walk_new(files, predictor, NULL);
}

/* A word for each step, with a slash after a folder that is listed. */
static char *describe_steps(const struct entry *entries, uint32_t count)
{
	owned(metadata_walk) walk = walk_of(entries, count);
	GString *text = g_string_new(NULL);

	for (uint32_t i = 0; i < walk->steps->len; i++) {
		g_string_append_printf(text, "%s%s ", *walk->paths[i] ? walk->paths[i] : ".",
				       g_array_index(walk->steps, struct walk_step, i).lists ? "/"
											     : "");
	}
	return g_string_free(text, FALSE);
}

Test(walk, goes_level_by_level_in_inode_order_and_asks_once_for_a_block_of_inodes)
{
	const struct entry entries[] = {
		{ "", .inode = 2 },
		{ "a", .inode = 900 },
		{ "a/deep", .inode = 50 },
		{ "a/deep/x", 700, .visit_count = 1 },
		{ "b", .inode = 100 },
		{ "b/x", 301, .visit_count = 1 },
		{ "b/y", 300, .visit_count = 1 },
		{ "b/z", 316, .visit_count = 1 },
		{ "huge", 500, .size_bytes = MIB },
		{ "huge/x", 200, .visit_count = 1 },
		{ "unread", .inode = 10 },
	};
	g_autofree char *steps = describe_steps(entries, G_N_ELEMENTS(entries));

	cr_assert_str_eq(steps, ". ./ b huge a b/ a/ a/deep a/deep/ huge/x b/y b/z a/deep/x ");
}

Test(walk, in_a_large_tree_keeps_to_the_most_read_files)
{
	enum { FOLDERS = 2000 };
	g_autoptr(GStringChunk) paths = g_string_chunk_new(PAGE_BYTES);
	g_autofree struct entry *entries = g_new0(struct entry, 2 * FOLDERS);

	for (uint32_t i = 0; i < 2 * FOLDERS; i++) {
		g_autofree char *path = g_strdup_printf("f%u%s", i / 2, i % 2 ? "/x" : "");

		entries[i] = (struct entry){ g_string_chunk_insert(paths, path), 100 * i,
					     .visit_count = i % 2 };
	}
	entries[2 * FOLDERS - 1].visit_count = 3;
	g_autofree char *steps = describe_steps(entries, 2 * FOLDERS);

	assert_contains(steps, " f1999/ ");
	assert_contains(steps, " f1999/x ");
	cr_assert_null(strstr(steps, "f1000"));
}

Test(walk, lists_the_folders_at_the_mount_and_leaves_their_access_times)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);
	const char *folder = in_dataset(rig, "scene");
	auto_fd watch = must(inotify_init1(IN_CLOEXEC));
	struct stat status;

	scene_learn(&scene, NULL);
	rig_unmount(rig);
	must(utimensat(AT_FDCWD, folder,
		       (struct timespec[]){ { .tv_sec = 1 }, { .tv_nsec = UTIME_OMIT } }, 0));
	must(inotify_add_watch(watch, folder, IN_ACCESS));
	rig_mount(rig, "device=hdd");
	cr_assert_eq(poll(&(struct pollfd){ .fd = watch, .events = POLLIN }, 1, 20000), 1);
	rig_unmount(rig);
	must(stat(folder, &status));
	cr_assert_eq(status.st_atime, 1);
}

Test(walk, passes_over_what_is_gone_or_has_become_a_pipe)
{
	auto_rig rig = rig_new();
	const struct entry entries[] = {
		{ "gone", .inode = 1 },
		{ "gone/x", 100, .visit_count = 1 },
		{ "pipe", .inode = 2 },
		{ "pipe/x", 200, .visit_count = 1 },
	};
	owned(metadata_walk) walk = walk_of(entries, G_N_ELEMENTS(entries));
	struct dataset *dataset;
	struct failure why;

	must(mkfifo(in_dataset(rig, "pipe"), 0600));
	must(dataset_open(rig->dataset, false, &dataset, &why));
	walk->spent_ns = -60 * NS_PER_S; /* however busy the machine */
	while (metadata_walk_advance(walk, dataset))
		continue;
	cr_assert_eq(walk->done_count, 6);
	dataset_close(dataset);
}

#include "fs/history/history.h"

struct history *history_new(void)
{
	struct history *history = g_new(struct history, 1);

	history->paths = g_ptr_array_new_with_free_func(g_free);
	history->file_by_path = g_hash_table_new(g_str_hash, g_str_equal);
	trace_init(&history->trace);
	return history;
}

void history_free(struct history *history)
{
	g_hash_table_unref(history->file_by_path);
	g_ptr_array_unref(history->paths);
	trace_clear(&history->trace);
	g_free(history);
}

uint32_t history_file(struct history *history, const char *path)
{
	void *known;

	if (g_hash_table_lookup_extended(history->file_by_path, path, NULL, &known))
		return GPOINTER_TO_UINT(known);
	uint32_t file = history->paths->len;
	char *copy = g_strdup(path);

	g_ptr_array_add(history->paths, copy);
	g_hash_table_insert(history->file_by_path, copy, GUINT_TO_POINTER(file));
	return file;
}

void history_add_cut(struct history *history, const struct cut *cut)
{
	struct extent extents[MAX_CUT_READS];

	for (uint32_t i = 0; i < cut->read_count; i++)
		extents[i] = (struct extent){
			.first_page = cut->reads[i].first_page,
			.page_count = cut->reads[i].page_count,
			.file = history_file(history, cut->reads[i].path),
		};
	struct visit visit = {
		.time_s = cut->time_s,
		.requirement = trace_add_requirement(&history->trace, extents, cut->read_count),
		.stream = cut->stream,
		.pause_us = cut->pause_us,
		.think_us = cut->think_us,
	};

	g_array_append_val(history->trace.visits, visit);
}

#include "optimizer/model/units.h"

struct unit_table *unit_table_new(struct unit *units, uint32_t count, uint32_t file_count)
{
	struct unit_table *table = g_new(struct unit_table, 1);

	*table = (struct unit_table){ 1, file_count, count, .at = units };
	unit_table_index(table);
	return table;
}

void unit_table_index(struct unit_table *units)
{
	uint32_t *first = g_new0(uint32_t, units->file_count + 1);

	for (uint32_t u = 0; u < units->count; u++)
		first[units->at[u].file + 1]++;
	counts_to_bounds(first, units->file_count);
	g_free(units->first_of_file);
	units->first_of_file = first;
}

struct unit_table *unit_table_share(struct unit_table *units)
{
	units->reference_count++;
	return units;
}

void unit_table_free(struct unit_table *units)
{
	if (--units->reference_count)
		return;
	if (units->mapping) {
		units->free_mapping(units->mapping);
	} else {
		g_free(units->at);
		g_free(units->first_of_file);
	}
	g_free(units);
}

int unit_compare(const void *left, const void *right)
{
	const struct unit *a = left, *b = right;

	return a->file != b->file ? COMPARE(a->file, b->file)
				  : COMPARE(a->offset_bytes, b->offset_bytes);
}

uint32_t units_seek(const struct unit_table *units, uint32_t file, uint64_t offset_bytes)
{
	struct unit_run run = units_of_file(units, file);

	while (run.first < run.end) {
		uint32_t middle = run.first + (run.end - run.first) / 2;

		if (unit_end(&units->at[middle]) <= offset_bytes)
			run.first = middle + 1;
		else
			run.end = middle;
	}
	return run.first;
}

struct unit_run units_of_extent(const struct unit_table *units, const struct extent *extent)
{
	if (extent->file >= units->file_count)
		return (struct unit_run){ 0 };
	uint32_t first = units_seek(units, extent->file, extent_begin(extent)), end = first;

	while (end < units->first_of_file[extent->file + 1] &&
	       units->at[end].offset_bytes < extent_end(extent))
		end++;
	return (struct unit_run){ first, end };
}

uint32_t *units_sizes(const struct unit_table *units)
{
	uint32_t *size_bytes = g_new(uint32_t, units->count);

	for (uint32_t u = 0; u < units->count; u++)
		size_bytes[u] = units->at[u].size_bytes;
	return size_bytes;
}

uint64_t *units_end_to_end(const struct unit_table *units, uint64_t seek_bytes)
{
	uint64_t *home = g_new(uint64_t, units->count), end = 0;

	for (uint32_t u = 0; u < units->count; u++) {
		const struct unit *unit = &units->at[u];
		bool follows = u && unit[-1].file == unit->file;

		home[u] = end + (follows ? MIN(unit->offset_bytes - unit_end(unit - 1), seek_bytes)
					 : seek_bytes);
		end = home[u] + unit->size_bytes;
	}
	return home;
}

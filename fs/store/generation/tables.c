#include "fs/store/generation/tables.h"

/* Smaller ones are read out of the catalog faster than their files could be opened. */
enum { LARGE_BYTES = 16 << 20 };

#define assert_offset(type, field, offset) \
	_Static_assert(offsetof(struct type, field) == (offset), "as in docs/format.md")

assert_offset(unit, size_bytes, 8);
assert_offset(unit, file, 12);
assert_offset(copy, segment, 4);
assert_offset(copy, offset_bytes, 8);
assert_offset(successor, share, 4);
_Static_assert(sizeof(struct unit) == 16 && sizeof(struct copy) == 12 &&
		       sizeof(struct successor) == 8,
	       "as in docs/format.md");

/* Applies a macro to each table's pointer and length. */
#define FOR_EACH_TABLE(apply)                                            \
	apply(manifest->units->at, counts.units);                        \
	apply(manifest->units->first_of_file, counts.files + 1ULL);      \
	apply(manifest->checksums, counts.units);                        \
	apply(manifest->map->copies, counts.copies);                     \
	apply(manifest->map->first_copy, counts.units + 1ULL);           \
	apply(manifest->map->copies_of, counts.copies);                  \
	apply(predictor->weight, counts.requirements);                   \
	apply(predictor->first_read, counts.requirements + 1ULL);        \
	apply(predictor->reads, counts.reads);                           \
	apply(predictor->chance, counts.reads);                          \
	apply(predictor->first_user, counts.units + 1ULL);               \
	apply(predictor->users, counts.reads);                           \
	apply(predictor->first_successor, counts.requirements + 1ULL);   \
	apply(predictor->successors, counts.successors);                 \
	apply(predictor->first_predecessor, counts.requirements + 1ULL); \
	apply(predictor->predecessors, counts.successors)

struct table_counts tables_count(const struct manifest *manifest, const struct workload *predictor)
{
	return (struct table_counts){
		.files = manifest->files->records->len,
		.units = manifest->units->count,
		.requirements = predictor->requirement_count,
		.reads = predictor->first_read[predictor->requirement_count],
		.successors = predictor->first_successor[predictor->requirement_count],
		.copies = manifest->map->copy_count,
	};
}

struct tables tables_of(const struct manifest *manifest, const struct workload *predictor,
			struct table_counts counts)
{
	struct tables tables;
	struct table_bytes *next = tables.at;

#define DESCRIBE(items, count) \
	(*next++ = (struct table_bytes){ items, (uint64_t)(count) * sizeof(*(items)) })
	FOR_EACH_TABLE(DESCRIBE);
#undef DESCRIBE
	return tables;
}

bool tables_are_large(const struct manifest *manifest, const struct workload *predictor)
{
	struct tables tables = tables_of(manifest, predictor, tables_count(manifest, predictor));
	uint64_t total_bytes = 0;

	for (int i = 0; i < TABLE_COUNT; i++)
		total_bytes += tables.at[i].size_bytes;
	return total_bytes >= LARGE_BYTES;
}

static void free_mapping(void *mapping)
{
	mapping_free(mapping);
}

void tables_replace(struct manifest *manifest, struct workload *predictor,
		    const struct tables *mapped, struct mapping *mapping)
{
	const struct table_bytes *next = mapped->at;

#define REPLACE(pointer, count) (g_free(pointer), (pointer) = (void *)next++->items)
	FOR_EACH_TABLE(REPLACE);
#undef REPLACE
	manifest->units->mapping = mapping;
	manifest->units->free_mapping = free_mapping;
	manifest->map->is_mapped = predictor->is_mapped = true;
}

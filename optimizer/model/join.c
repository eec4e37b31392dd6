#include "optimizer/model/join.h"

static struct unit_table *join_units(const struct unit_table *base, const struct unit_table *part,
				     struct joined *joined)
{
	struct unit *units = g_new(struct unit, base->count + part->count);
	uint32_t count = 0;

	for (uint32_t b = 0, p = 0; b < base->count || p < part->count; count++) {
		int order = p == part->count   ? -1
			    : b == base->count ? 1
					       : unit_compare(&base->at[b], &part->at[p]);

		units[count] = order <= 0 ? base->at[b] : part->at[p];
		if (order <= 0)
			joined->from_base[b++] = count;
		if (order >= 0)
			joined->from_part[p++] = count;
	}
	return unit_table_new(units, count, MAX(base->file_count, part->file_count));
}

static void append(struct workload *whole, const struct workload *more, const uint32_t *unit_number)
{
	uint32_t first = whole->requirement_count, count = more->requirement_count;
	uint32_t first_read = whole->first_read[first],
		 first_successor = whole->first_successor[first];

	for (uint32_t r = 0; r < count; r++) {
		whole->weight[first + r] = more->weight[r];
		whole->first_read[first + r + 1] = first_read + more->first_read[r + 1];
		whole->first_successor[first + r + 1] =
			first_successor + more->first_successor[r + 1];
	}
	for (uint32_t i = 0; i < more->first_read[count]; i++) {
		whole->reads[first_read + i] = unit_number[more->reads[i]];
		whole->chance[first_read + i] = more->chance[i];
	}
	for (uint32_t i = 0; i < more->first_successor[count]; i++)
		whole->successors[first_successor + i] =
			(struct successor){ first + more->successors[i].requirement,
					    more->successors[i].share };
	whole->requirement_count += count;
}

struct joined workload_join(const struct workload *base, const struct unit_table *base_units,
			    const struct workload *part)
{
	struct workload *whole = g_new0(struct workload, 1);
	struct joined joined = { whole, g_new(uint32_t, base_units->count),
				 g_new(uint32_t, part->units->count) };
	uint32_t count = base->requirement_count + part->requirement_count;
	uint32_t read_count = base->first_read[base->requirement_count] +
			      part->first_read[part->requirement_count];

	whole->units = join_units(base_units, part->units, &joined);
	whole->weight = g_new(float, count);
	whole->first_read = g_new0(uint32_t, count + 1);
	whole->reads = g_new(uint32_t, read_count);
	whole->chance = g_new(uint8_t, read_count);
	whole->first_successor = g_new0(uint32_t, count + 1);
	whole->successors =
		g_new(struct successor, base->first_successor[base->requirement_count] +
						part->first_successor[part->requirement_count]);
	append(whole, base, joined.from_base);
	append(whole, part, joined.from_part);
	workload_index(whole);
	return joined;
}

#include "optimizer/model/workload.h"

void workload_index(struct workload *workload)
{
	const uint32_t *first_successor = workload->first_successor;
	uint32_t count = workload->requirement_count, read_count = workload->first_read[count];
	/* Shifted by one, the bounds serve as cursors and end up in place. */
	uint32_t *first_user = workload->first_user = g_new0(uint32_t, workload->units->count + 2);
	uint32_t *first = workload->first_predecessor = g_new0(uint32_t, count + 2);

	workload->users = g_new(uint32_t, read_count);
	for (uint32_t i = 0; i < read_count; i++)
		first_user[workload->reads[i] + 2]++;
	counts_to_bounds(first_user, workload->units->count + 1);
	for (uint32_t r = count; r--;)
		for (uint32_t i = workload->first_read[r]; i < workload->first_read[r + 1]; i++)
			workload->users[first_user[workload->reads[i] + 1]++] = r;

	workload->predecessors = g_new(struct successor, first_successor[count]);
	for (uint32_t s = 0; s < first_successor[count]; s++)
		first[workload->successors[s].requirement + 2]++;
	counts_to_bounds(first, count + 1);
	for (uint32_t r = 0; r < count; r++) {
		for (uint32_t s = first_successor[r]; s < first_successor[r + 1]; s++) {
			uint32_t next = workload->successors[s].requirement;
			float visits = workload->weight[r] * workload->successors[s].share;
			float all = workload->weight[next];

			workload->predecessors[first[next + 1]++] =
				(struct successor){ r, visits < all ? visits / all : 1 };
		}
	}
}

struct workload *workload_new(struct unit_table *units, uint32_t requirements, uint32_t reads,
			      uint32_t successors)
{
	struct workload *workload = g_new0(struct workload, 1);

	workload->units = unit_table_share(units);
	workload->weight = g_new(float, requirements);
	workload->first_read = g_new0(uint32_t, requirements + 1);
	workload->reads = g_new(uint32_t, reads);
	workload->chance = g_new(uint8_t, reads);
	workload->first_successor = g_new0(uint32_t, requirements + 1);
	workload->successors = g_new(struct successor, successors);
	return workload;
}

struct workload *workload_empty(struct unit_table *units)
{
	struct workload *workload = workload_new(units, 0, 0, 0);

	workload_index(workload);
	return workload;
}

void workload_free(struct workload *workload)
{
	g_clear_pointer(&workload->units, unit_table_free);
	g_clear_pointer(&workload->unpooled, workload_free);
	if (!workload->is_mapped) {
		g_free(workload->weight);
		g_free(workload->first_read);
		g_free(workload->reads);
		g_free(workload->chance);
		g_free(workload->first_successor);
		g_free(workload->successors);
		g_free(workload->first_predecessor);
		g_free(workload->predecessors);
		g_free(workload->first_user);
		g_free(workload->users);
	}
	g_free(workload);
}

struct workload *workload_in_steps(const struct workload *workload, uint32_t most_units)
{
	uint32_t count = workload->requirement_count, read_count = workload->first_read[count];
	g_autofree uint32_t *first_step = g_new0(uint32_t, count + 1);
	uint32_t link_count = 0;

	for (uint32_t r = 0; r < count; r++) {
		uint64_t expected = 0;

		for (uint32_t i = workload->first_read[r]; i < workload->first_read[r + 1]; i++)
			expected += workload->chance[i];
		first_step[r + 1] =
			first_step[r] + 1 + (uint32_t)((expected - 1) / CERTAIN / most_units);
	}
	if (first_step[count] == count)
		return NULL;
	struct workload *steps = workload_new(workload->units, first_step[count], read_count,
					      first_step[count] + workload->first_successor[count]);

	steps->requirement_count = first_step[count];
	memcpy(steps->reads, workload->reads, read_count * sizeof(*steps->reads));
	memcpy(steps->chance, workload->chance, read_count);
	for (uint32_t r = 0, s = 0; r < count; r++) {
		for (; s < first_step[r + 1]; s++) {
			uint32_t left = first_step[r + 1] - s;

			steps->weight[s] = workload->weight[r];
			steps->first_read[s + 1] =
				steps->first_read[s] +
				(workload->first_read[r + 1] - steps->first_read[s]) / left;
			if (left > 1)
				steps->successors[link_count++] = (struct successor){ s + 1, 1 };
			steps->first_successor[s + 1] = link_count;
		}
		for (uint32_t i = workload->first_successor[r];
		     i < workload->first_successor[r + 1]; i++)
			steps->successors[link_count++] =
				(struct successor){ first_step[workload->successors[i].requirement],
						    workload->successors[i].share };
		steps->first_successor[s] = link_count;
	}
	workload_index(steps);
	return steps;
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

struct workload *workload_join(const struct workload *base, const struct unit_table *base_units,
			       const struct workload *part, GArray *part_units)
{
	const struct unit_table *more = part->units;
	g_autofree uint32_t *from_base = g_new(uint32_t, base_units->count);
	g_autofree uint32_t *from_part = g_new(uint32_t, more->count);
	struct unit *merged = g_new(struct unit, base_units->count + more->count);
	uint32_t count = 0, old = base->requirement_count, added = part->requirement_count;

	for (uint32_t b = 0, p = 0; b < base_units->count || p < more->count; count++) {
		int order = p == more->count ? -1
			    : b == base_units->count
				    ? 1
				    : unit_compare(&base_units->at[b], &more->at[p]);

		merged[count] = order <= 0 ? base_units->at[b] : more->at[p];
		if (order <= 0)
			from_base[b++] = count;
		if (order >= 0)
			from_part[p++] = count;
	}

	owned(unit_table) units =
		unit_table_new(merged, count, MAX(base_units->file_count, more->file_count));
	struct workload *whole =
		workload_new(units, old + added, base->first_read[old] + part->first_read[added],
			     base->first_successor[old] + part->first_successor[added]);

	append(whole, base, from_base);
	append(whole, part, from_part);
	workload_index(whole);
	for (uint32_t i = 0, *unit = (uint32_t *)part_units->data; i < part_units->len; i++)
		unit[i] = from_part[unit[i]];
	return whole;
}

uint32_t workload_next_files(const struct workload *workload, uint32_t file, uint32_t *next,
			     uint32_t count)
{
	const struct unit_table *units = workload->units;
	struct unit_run run = units_of_file(units, file);
	uint32_t found = 0, last = NONE;

	if (workload->first_user[run.first] == workload->first_user[run.end])
		return 0;
	uint32_t requirement = workload->users[workload->first_user[run.first]];

	/* Successors can lead in a circle. */
	for (uint32_t step = 0; requirement != NONE && step < count && found < count; step++) {
		for (uint32_t i = workload->first_read[requirement];
		     i < workload->first_read[requirement + 1] && found < count; i++) {
			uint32_t other = units->at[workload->reads[i]].file;

			if (last != NONE && other != last && other != file)
				next[found++] = other;
			if (last != NONE || other == file)
				last = other;
		}
		requirement = workload_likeliest_successor(workload, requirement);
	}
	return found;
}

#include "optimizer/model/workload.h"

static void index_predecessors(struct workload *workload)
{
	const uint32_t *first_successor = workload->first_successor;
	uint32_t count = workload->requirement_count;
	uint32_t *first = g_new0(uint32_t, count + 2);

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
	workload->first_predecessor = first;
}

void workload_index(struct workload *workload)
{
	uint32_t read_count = workload->first_read[workload->requirement_count];
	uint32_t *first = g_new0(uint32_t, workload->units->count + 2);

	index_predecessors(workload);
	workload->users = g_new(uint32_t, read_count);
	/* Shifted by one, the bounds serve as cursors and end up in place. */
	for (uint32_t i = 0; i < read_count; i++)
		first[workload->reads[i] + 2]++;
	counts_to_bounds(first, workload->units->count + 1);
	for (uint32_t r = workload->requirement_count; r--;)
		for (uint32_t i = workload->first_read[r]; i < workload->first_read[r + 1]; i++)
			workload->users[first[workload->reads[i] + 1]++] = r;
	workload->first_user = first;
}

struct workload *workload_empty(struct unit_table *units)
{
	struct workload *workload = g_new0(struct workload, 1);

	workload->units = unit_table_share(units);
	workload->first_read = g_new0(uint32_t, 1);
	workload->first_successor = g_new0(uint32_t, 1);
	workload_index(workload);
	return workload;
}

static void free_arrays(struct workload *workload)
{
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

void workload_free(struct workload *workload)
{
	g_clear_pointer(&workload->units, unit_table_free);
	if (!workload->is_mapped)
		free_arrays(workload);
	g_free(workload);
}

static uint32_t count_steps(const struct workload *workload, uint32_t r, uint32_t most_units)
{
	return (workload->first_read[r + 1] - workload->first_read[r] + most_units - 1) /
	       most_units;
}

struct workload *workload_in_steps(const struct workload *workload, uint32_t most_units)
{
	uint32_t count = workload->requirement_count, read_count = workload->first_read[count];
	g_autofree uint32_t *first_step = g_new0(uint32_t, count + 1);
	uint32_t link_count = 0;

	for (uint32_t r = 0; r < count; r++)
		first_step[r + 1] = first_step[r] + count_steps(workload, r, most_units);
	if (first_step[count] == count)
		return NULL;
	struct workload *steps = g_new0(struct workload, 1);

	steps->units = unit_table_share(workload->units);
	steps->requirement_count = first_step[count];
	steps->weight = g_new(float, first_step[count]);
	steps->first_read = g_new0(uint32_t, first_step[count] + 1);
	steps->reads = g_memdup2(workload->reads, read_count * sizeof(*steps->reads));
	steps->chance = g_memdup2(workload->chance, read_count);
	steps->first_successor = g_new0(uint32_t, first_step[count] + 1);
	steps->successors =
		g_new(struct successor, first_step[count] + workload->first_successor[count]);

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

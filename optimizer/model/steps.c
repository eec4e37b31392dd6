#include "optimizer/model/steps.h"

enum { MAX_SUCCESSORS = 8, MOST_NOVELTY = 64 };

static int by_ends(const void *left, const void *right)
{
	const struct step *a = left, *b = right;

	return a->from != b->from ? COMPARE(a->from, b->from) : COMPARE(a->to, b->to);
}

static int by_start_then_weight(const void *left, const void *right)
{
	const struct step *a = left, *b = right;

	return a->from != b->from ? COMPARE(a->from, b->from) : COMPARE(b->weight, a->weight);
}

void steps_add_up(GArray *steps)
{
	struct step *all = (struct step *)steps->data;
	uint32_t kept = 0;

	g_array_sort(steps, by_ends);
	for (uint32_t i = 0; i < steps->len; i++) {
		if (kept && !by_ends(&all[kept - 1], &all[i])) {
			all[kept - 1].weight += all[i].weight;
			all[kept - 1].count++;
		} else {
			all[kept++] = all[i];
		}
	}
	g_array_set_size(steps, kept);
}

float steps_fit_novelty(const GArray *steps, uint32_t requirement_count)
{
	g_autofree uint32_t *departures = g_new0(uint32_t, requirement_count);
	double repeats = 1, low = 0, high = MOST_NOVELTY;

	for (uint32_t i = 0; i < steps->len; i++) {
		const struct step *step = &g_array_index(steps, struct step, i);

		departures[step->from] += step->count;
		repeats += step->count - 1;
	}
	while (high - low > 0.01) {
		double novelty = (low + high) / 2, expected = 0;

		for (uint32_t r = 0; r < requirement_count; r++)
			for (uint32_t before = 1; before < departures[r]; before++)
				expected += before / (before + novelty);
		*(expected > repeats ? &low : &high) = novelty;
	}
	return (float)low;
}

void steps_to_successors(GArray *steps, float novelty, struct workload *workload)
{
	uint32_t *first = workload->first_successor, count = 0;

	g_array_sort(steps, by_start_then_weight);
	workload->successors = g_renew(struct successor, workload->successors, steps->len);
	for (uint32_t i = 0; i < steps->len; i++) {
		const struct step *step = &g_array_index(steps, struct step, i);

		if (first[step->from + 1] == MAX_SUCCESSORS)
			continue;
		first[step->from + 1]++;
		workload->successors[count++] = (struct successor){
			step->to, MIN(step->weight / (workload->weight[step->from] +
						      novelty * step->weight / (float)step->count),
				      1)
		};
	}
	counts_to_bounds(first, workload->requirement_count);
}

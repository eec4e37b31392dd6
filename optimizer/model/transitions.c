#include "optimizer/model/transitions.h"

enum { MAX_SUCCESSORS = 8, MOST_NOVELTY = 64 };

static int by_ends(const void *left, const void *right)
{
	const struct transition *a = left, *b = right;

	return a->from != b->from ? COMPARE(a->from, b->from) : COMPARE(a->to, b->to);
}

static int by_start_then_weight(const void *left, const void *right)
{
	const struct transition *a = left, *b = right;

	return a->from != b->from ? COMPARE(a->from, b->from) : COMPARE(b->weight, a->weight);
}

void transitions_add_up(GArray *transitions)
{
	struct transition *all = (struct transition *)transitions->data;
	uint32_t kept = 0;

	g_array_sort(transitions, by_ends);
	for (uint32_t i = 0; i < transitions->len; i++) {
		if (kept && !by_ends(&all[kept - 1], &all[i])) {
			all[kept - 1].weight += all[i].weight;
			all[kept - 1].count++;
		} else {
			all[kept++] = all[i];
		}
	}
	g_array_set_size(transitions, kept);
}

float transitions_fit_novelty(const GArray *transitions, uint32_t requirement_count)
{
	g_autofree uint32_t *departures = g_new0(uint32_t, requirement_count);
	double repeats = 1, low = 0, high = MOST_NOVELTY;

	for (uint32_t i = 0; i < transitions->len; i++) {
		const struct transition *transition =
			&g_array_index(transitions, struct transition, i);

		departures[transition->from] += transition->count;
		repeats += transition->count - 1;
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

void transitions_to_successors(GArray *transitions, float novelty, struct workload *workload)
{
	uint32_t *first = workload->first_successor, count = 0;

	g_array_sort(transitions, by_start_then_weight);
	workload->successors = g_renew(struct successor, workload->successors, transitions->len);
	for (uint32_t i = 0; i < transitions->len; i++) {
		const struct transition *transition =
			&g_array_index(transitions, struct transition, i);

		if (first[transition->from + 1] == MAX_SUCCESSORS)
			continue;
		first[transition->from + 1]++;
		workload->successors[count++] = (struct successor){
			transition->to,
			MIN(transition->weight /
				    (workload->weight[transition->from] +
				     novelty * transition->weight / (float)transition->count),
			    1)
		};
	}
	counts_to_bounds(first, workload->requirement_count);
}

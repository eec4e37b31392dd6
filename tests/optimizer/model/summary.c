#include <criterion/criterion.h>

#include "optimizer/model/summary.h"

enum { FILES = 2, PAGES = 300, VISITS = 2000, LOGGED = 20 };

static const struct trace_size no_bound = { UINT32_MAX, UINT32_MAX };

static void add_random_visits(struct trace *trace, GRand *random)
{
	for (uint32_t v = 0; v < VISITS; v++) {
		struct extent extents[3];
		struct visit visit = { .repeats = v % 3 };

		for (int i = 0; i < 3; i++)
			extents[i] =
				(struct extent){ (uint64_t)g_rand_int_range(random, 0, PAGES - 8),
						 (uint32_t)g_rand_int_range(random, 1, 9),
						 (uint32_t)g_rand_int_range(random, 0, FILES) };
		visit.requirement = v % 4 == 3 ? g_rand_int(random) % trace_requirement_count(trace)
					       : trace_add_requirement(trace, extents, 1 + v % 3);
		g_array_append_val(trace->visits, visit);
	}
}

/* Marks the visit's pages, and tells whether any was new. */
static bool cover(const struct trace *trace, uint32_t visit, bool covered[FILES][PAGES])
{
	uint32_t count;
	const struct extent *extent =
		trace_extents(trace, trace_visit(trace, visit)->requirement, &count);
	bool is_new = false;

	for (; count--; extent++) {
		for (uint32_t i = 0; i < extent->page_count; i++) {
			is_new |= !covered[extent->file][extent->first_page + i];
			covered[extent->file][extent->first_page + i] = true;
		}
	}
	return is_new;
}

Test(summary, just_the_log_and_the_last_reading_of_each_page_stay_and_no_weight_is_lost)
{
	for (uint32_t seed = 0; seed < 30; seed++) {
		g_autoptr(GRand) random = g_rand_new_with_seed(seed);
		bool covered[FILES][PAGES] = { 0 };
		int64_t weight = 0;
		struct trace trace;

		trace_init(&trace);
		add_random_visits(&trace, random);
		struct summary summary = trace_summarize(
			&trace, (struct trace_size){ LOGGED, UINT32_MAX }, no_bound);

		for (uint32_t v = VISITS; v--;) {
			bool stays = cover(&trace, v, covered) || v >= VISITS - LOGGED;

			cr_assert_eq(summary.repeats[v] != NONE, stays, "seed %u, visit %u", seed,
				     v);
			weight += 1 + trace_visit(&trace, v)->repeats;
			weight -= stays ? 1 + summary.repeats[v] : 0;
		}
		cr_assert_eq(weight, 0, "seed %u", seed);
		cr_assert_eq(summary.lost_visits, 0);
		g_free(summary.repeats);
		trace_clear(&trace);
	}
}

Test(summary, at_its_bound_the_oldest_go_and_are_counted)
{
	struct trace trace;

	trace_init(&trace);
	for (uint32_t v = 0; v < 10; v++)
		g_array_append_vals(
			trace.visits,
			&(struct visit){ .requirement = trace_add_requirement(
						 &trace, &(struct extent){ v, 1, 0 }, 1) },
			1);
	struct summary summary =
		trace_summarize(&trace, (struct trace_size){ 1, 1 }, (struct trace_size){ 100, 7 });

	cr_assert_eq(summary.lost_visits, 3);
	cr_assert(summary.repeats[2] == NONE && summary.repeats[3] == 0);
	g_free(summary.repeats);
	trace_clear(&trace);
}

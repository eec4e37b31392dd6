/* The quick methods must be good on their own, since a time limit may leave no more. */
#include "fs/commands/requirements.h"
#include "tests/optimizer/sample.h"

static void read_city(struct requirements *list)
{
	char *words[] = { BUILD_DIR "/scripts/benchmarks/tools/city", "requirements", NULL };
	g_auto(input_text) input = { 0 };
	g_autofree char *text = NULL;

	cr_assert(g_spawn_sync(NULL, words, NULL, 0, NULL, NULL, &text, NULL, NULL, NULL));
	cr_assert_eq(input_from_memory(&input, "city", text, strlen(text), NULL), 0);
	cr_assert_eq(requirements_parse(list, &input, NULL), 0);
	cr_assert_eq(list->problem.requirement_count, 3720);
}

Test(layout_city, a_relaxed_construction_is_far_below_the_file_order)
{
	static const struct {
		double redundancy;
		uint64_t most_est;
	} goals[] = { { 1, 28000000 }, { 2, 7000000 }, { 4.2, 900000 } };
	g_auto(requirement_list) list = { 0 };
	const struct problem *problem = &list.problem;

	read_city(&list);

	g_autofree uint32_t *order = order_requirements(problem, &one_thread);

	for (size_t i = 0; i < G_N_ELEMENTS(goals); i++) {
		struct layout layout = construct_in_order(
			problem, order, layout_size_limit(problem, goals[i].redundancy),
			&one_thread);

		layout_relax(problem, &layout, 20, &one_thread);
		assert_valid_layout(problem, &layout, goals[i].redundancy);
		cr_expect_leq(layout_est(problem, &layout), goals[i].most_est);
		layout_free(&layout);
	}
}

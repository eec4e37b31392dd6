#include "optimizer/layout/starts.h"

#include "optimizer/layout/order.h"

const char *start_name(enum start start)
{
	static const char *const names[START_COUNT] = {
		[START_DATASET_ORDER] = "dataset order",
		[START_CHAINS] = "chains",
		[START_FIRST_TOUCH] = "first touch",
	};

	return names[start];
}

uint32_t *start_order(enum start start, const struct problem *problem, const struct search *search)
{
	if (start == START_CHAINS)
		return order_by_chaining(problem, search);
	return start == START_FIRST_TOUCH ? order_first_touch(problem) : order_numerical(problem);
}

/* The dataset's order leads at first: it is fitted to nothing, and so holds best on new paths. */
static bool vary(const struct inputs *inputs G_GNUC_UNUSED, struct candidate *candidate,
		 unsigned int step)
{
	candidate->start = START_DATASET_ORDER + 1 + step;
	return candidate->start < START_COUNT;
}

const struct layout_policy starts_policy = {
	.about = { "starts", "start from other orders than the dataset's", .is_optional = true },
	.vary = vary,
};

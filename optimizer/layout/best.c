#include "optimizer/layout/search.h"

struct layout layout_best(const struct problem *problem, double redundancy,
			  const struct search *search)
{
	g_autofree uint32_t *order = order_requirements(problem, search);
	struct layout layout = layout_construct(problem, order, redundancy, search);

	layout_refine(problem, &layout, redundancy, EFFORT_THOROUGH, search);
	return layout;
}

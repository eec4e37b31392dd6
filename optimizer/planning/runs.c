#include "optimizer/planning/runs.h"
#include <glib.h>
struct layout runs_layout(const struct problem *problem, double redundancy, double seek_bytes,
			  const struct search *search)
{
	(void)redundancy;
	(void)seek_bytes;
	(void)search;
	g_autofree uint32_t *order = order_first_touch(problem);
	return layout_from_order(problem, order);
}

/* Adds what was learnt of a part to a workload, without learning the rest again. */
#pragma once

#include "optimizer/model/workload.h"

struct joined {
	struct workload *workload;
	uint32_t *from_base, *from_part; /* each unit's number in it */
};

/* `base_units` stands in for the base's table, unit by unit. A unit of the part is either one of
 * those or overlaps none. Requirements are not merged. The caller frees all three. */
struct joined workload_join(const struct workload *base, const struct unit_table *base_units,
			    const struct workload *part);

#include "optimizer/layout/policy.h"

const struct layout_policy *const layout_policies[] = {
	&starts_policy,	     &siblings_policy,	&moves_policy,	 &copies_policy,
	&preload_set_policy, &hot_units_policy, &dataset_policy, NULL,
};

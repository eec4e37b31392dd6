/* Every policy of the optimizer, for users to name. */
#pragma once

#include "optimizer/model/policy.h"

/* NULL past the last. */
const struct policy *optimizer_policy(unsigned int index);

#include "optimizer/select/policies.h"

#include "optimizer/layout/policy.h"
#include "optimizer/prefetch/policy.h"

const struct policy *optimizer_policy(unsigned int index)
{
	for (const struct prefetch_policy *const *each = prefetch_policies; *each; each++)
		if (!index--)
			return &(*each)->about;
	for (const struct layout_policy *const *each = layout_policies; *each; each++)
		if (!index--)
			return &(*each)->about;
	return NULL;
}

#include "optimizer/model/policy.h"

#include <glib.h>

static const struct tuned_policy *find(const struct tuning *tuning, const struct policy *policy)
{
	for (unsigned int i = 0; tuning && i < tuning->count; i++)
		if (tuning->tuned[i].policy == policy)
			return &tuning->tuned[i];
	return NULL;
}

bool tuning_allows(const struct tuning *tuning, const struct policy *policy)
{
	const struct tuned_policy *tuned = find(tuning, policy);

	return !tuned || !tuned->is_off;
}

const struct parameter *tuning_parameters(const struct tuning *tuning, const struct policy *policy)
{
	const struct tuned_policy *tuned = find(tuning, policy);

	return tuned ? tuned->parameters : policy->parameters;
}

struct tuned_policy *tuning_edit(struct tuning *tuning, const struct policy *policy)
{
	struct tuned_policy *tuned = (struct tuned_policy *)find(tuning, policy);

	if (tuned)
		return tuned;
	g_assert(tuning->count < MAX_POLICIES);
	tuned = &tuning->tuned[tuning->count++];
	*tuned = (struct tuned_policy){ .policy = policy };
	for (int i = 0; policy->parameters && policy->parameters[i].name; i++)
		tuned->parameters[i] = policy->parameters[i];
	return tuned;
}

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

const void *tuning_parameters(const struct tuning *tuning, const struct policy *policy)
{
	const struct tuned_policy *tuned = find(tuning, policy);

	return tuned ? tuned->values : policy->defaults;
}

double tuning_value(const struct tuning *tuning, const struct policy *policy,
		    const struct parameter *parameter)
{
	const double *values = tuning_parameters(tuning, policy);

	return values[parameter->offset / sizeof(double)];
}

static double *value_in(struct tuned_policy *tuned, const struct parameter *parameter)
{
	g_assert(parameter->offset < sizeof(tuned->values));
	return &tuned->values[parameter->offset / sizeof(double)];
}

static struct tuned_policy *find_or_add(struct tuning *tuning, const struct policy *policy)
{
	struct tuned_policy *tuned = (struct tuned_policy *)find(tuning, policy);

	if (tuned)
		return tuned;
	g_assert(tuning->count < MAX_POLICIES);
	tuned = &tuning->tuned[tuning->count++];
	*tuned = (struct tuned_policy){ .policy = policy };
	for (const struct parameter *each = policy->parameters; each && each->name; each++)
		*value_in(tuned, each) = tuning_value(NULL, policy, each);
	return tuned;
}

void tuning_switch_off(struct tuning *tuning, const struct policy *policy)
{
	find_or_add(tuning, policy)->is_off = true;
}

void tuning_set(struct tuning *tuning, const struct policy *policy,
		const struct parameter *parameter, double value)
{
	*value_in(find_or_add(tuning, policy), parameter) = value;
}

#include "fs/options/tuning.h"

#include <errno.h>
#include <glib.h>

#include "fs/base/suggest.h"
#include "optimizer/layout/policy.h"

const struct policy polling_policy = { "polling",
				       "poll for the next request while they follow closely",
				       .is_optional = true };

static const struct policy *policy_at(unsigned int index)
{
	return index ? optimizer_policy(index - 1) : &polling_policy;
}

#define LISTING_COMMAND "huddlectl simulate --list-policies"

static const struct policy *find_policy(const char *name, struct failure *why)
{
	const char *names[MAX_POLICIES + 1] = { 0 };

	for (unsigned int i = 0; policy_at(i); i++) {
		if (!g_ascii_strcasecmp(name, policy_at(i)->name))
			return policy_at(i);
		names[i] = policy_at(i)->name;
	}
	refuse_unknown_name("policy", name, names, LISTING_COMMAND, why);
	return NULL;
}

int tuning_parse_without(struct tuning *tuning, const char *names, struct failure *why)
{
	g_auto(GStrv) each = g_strsplit_set(names, ":,", -1);

	for (char **name = each; *name; name++) {
		if (!*g_strstrip(*name))
			continue;
		const struct policy *policy = find_policy(*name, why);

		if (!policy)
			return -EINVAL;
		if (!policy->is_optional)
			return fail(why, -EINVAL, "the policy '%s' cannot be switched off",
				    policy->name);
		tuning_edit(tuning, policy)->is_off = true;
	}
	return 0;
}

int tuning_parse_parameter(struct tuning *tuning, const char *name, const char *value,
			   struct failure *why)
{
	g_auto(GStrv) parts = g_strsplit(name, ".", 2);
	const struct policy *policy = find_policy(parts[0], why);
	const char *names[MAX_PARAMETERS + 1] = { 0 };
	struct parameter *parameter = NULL;
	char *end = NULL;
	double number = value ? g_ascii_strtod(value, &end) : 0;

	if (!policy)
		return -EINVAL;
	for (size_t i = 0; policy->parameters && policy->parameters[i].name; i++) {
		names[i] = policy->parameters[i].name;
		if (!g_ascii_strcasecmp(parts[1], names[i]))
			parameter = &tuning_edit(tuning, policy)->parameters[i];
	}
	if (!parameter)
		return refuse_unknown_name("parameter", parts[1], names, LISTING_COMMAND, why);
	if (end == value || *end || !(number >= parameter->least && number <= parameter->most))
		return fail(why, -EINVAL, "%s=%s: expected a number from %g to %g", name,
			    value ?: "", parameter->least, parameter->most);
	parameter->value = number;
	return 0;
}

/* A line for each policy that can be switched off. The others' begin with a blank. */
void tuning_print(const struct tuning *tuning, FILE *stream)
{
	for (unsigned int i = 0; policy_at(i); i++) {
		const struct policy *policy = policy_at(i);

		fprintf(stream, policy->is_optional ? "%-14s%s\n" : " %-13s%s (always on)\n",
			policy->name, policy->summary);
		for (const struct parameter *each = tuning_parameters(tuning, policy);
		     each && each->name; each++)
			fprintf(stream, "    %s.%s=%g\n", policy->name, each->name, each->value);
	}
}

/* A policy is one rule for fetching or laying out. Each has a file of its own, with a table of its
 * parameters. A tuning switches policies off and overrides their parameters at run time, so that an
 * idea is tried without a rebuild. */
#pragma once

#include <stdbool.h>

enum { MAX_POLICIES = 24, MAX_PARAMETERS = 16 };

struct parameter {
	const char *name;
	double value, least, most;
};

struct policy {
	const char *name, *summary;
	bool is_optional;
	const struct parameter *parameters; /* with the defaults, up to a NULL name; may be NULL */
};

/* A plain value. All zeros changes nothing, and so does a NULL pointer to one. */
struct tuning {
	unsigned int count;
	struct tuned_policy {
		const struct policy *policy;
		bool is_off;
		struct parameter parameters[MAX_PARAMETERS];
	} tuned[MAX_POLICIES];
};

bool tuning_allows(const struct tuning *tuning, const struct policy *policy);
/* The policy's table, with the tuning's values. It lasts as long as the tuning. */
const struct parameter *tuning_parameters(const struct tuning *tuning, const struct policy *policy);

/* The policy's entry, to change. Only an optional one may be switched off, and a value has to stay
 * within its bounds. */
struct tuned_policy *tuning_edit(struct tuning *tuning, const struct policy *policy);

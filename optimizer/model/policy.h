/* A policy is one rule for fetching or laying out. Each has a file of its own, and keeps its
 * constants in a struct of doubles there. A tuning switches policies off and overrides their
 * constants at run time, so that an idea is tried without a rebuild. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

enum { MAX_POLICIES = 24, MAX_PARAMETERS = 16 };

struct parameter {
	const char *name;
	size_t offset;
	double least, most;
};

#define PARAMETER(type, field, low, high)                                               \
	{                                                                               \
		.name = #field, .offset = offsetof(struct type, field), .least = (low), \
		.most = (high)                                                          \
	}

struct policy {
	const char *name, *summary;
	bool is_optional;
	const void *defaults;
	const struct parameter *parameters; /* all of the struct, then a NULL name; may be NULL */
};

/* A plain value. All zeros changes nothing, and so does a NULL pointer to one. */
struct tuning {
	unsigned int count;
	struct tuned_policy {
		const struct policy *policy;
		bool is_off;
		double values[MAX_PARAMETERS];
	} tuned[MAX_POLICIES];
};

bool tuning_allows(const struct tuning *tuning, const struct policy *policy);

/* The policy's struct. It lasts as long as the tuning. */
const void *tuning_parameters(const struct tuning *tuning, const struct policy *policy);

double tuning_value(const struct tuning *tuning, const struct policy *policy,
		    const struct parameter *parameter);

/* The policy must be optional, and the value within the parameter's bounds. */
void tuning_switch_off(struct tuning *tuning, const struct policy *policy);
void tuning_set(struct tuning *tuning, const struct policy *policy,
		const struct parameter *parameter, double value);

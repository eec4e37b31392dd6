/* Policies and their parameters, by name. */
#pragma once

#include <stdio.h>

#include "fs/base/failure.h"
#include "optimizer/model/policy.h"

/* See fs/base/listener.h. */
extern const struct policy polling_policy;

/* `names` has colons or commas between them. */
int tuning_parse_without(struct tuning *tuning, const char *names, struct failure *why);

/* `name` is POLICY.PARAMETER, and `value` may be NULL. */
int tuning_parse_parameter(struct tuning *tuning, const char *name, const char *value,
			   struct failure *why);

void tuning_print(const struct tuning *tuning, FILE *stream);

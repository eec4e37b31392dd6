/* "Did you mean ...?" */
#pragma once

#include "fs/base/failure.h"

/* Returns the one of the NULL-terminated `candidates` that `word` is most likely a slip for or the
 * start of, or NULL if none is near. Letter case is ignored. */
const char *suggest_nearest(const char *word, const char *const *candidates);

/* Fails with -EINVAL, and names the nearest candidate, or else the command that lists them all. */
int refuse_unknown_name(const char *kind, const char *name, const char *const *candidates,
			const char *listing_command, struct failure *why);

/* "Did you mean ...?" */
#pragma once

/* Returns the one of the NULL-terminated `candidates` that `word` is most likely a slip for or the
 * start of, or NULL if none is near. Letter case is ignored. */
const char *suggest_nearest(const char *word, const char *const *candidates);

/* A mount namespace of one's own. */
#pragma once

#include "fs/base/failure.h"

/* Enters one, from which no mount spreads to others. Without the right to, it first enters a user
 * namespace in which the user keeps their ids. Call it before any thread starts. */
int namespace_enter(struct failure *why);
/* Lets the next program that this process executes mount there. Only for a forked child. */
void namespace_pass_on_right(void);

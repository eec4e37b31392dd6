/* Reads the whole store and checks it. */
#pragma once

#include "fs/maintain/rewrite/job.h"
#include "fs/store/generation.h"

/* Damage is reported to the generation, which has the next rewrite repair it. Returns the number of
 * damaged or missing segments, or -ECANCELED. */
int verify_store(struct generation *generation, struct job *job, struct failure *why);

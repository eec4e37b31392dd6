/* Takes up the generation that the last mount left. */
#pragma once

#include "fs/maintain/state.h"

/* Gives the empty manifest and no predictor if there is none, or if it is damaged, and appends its
 * amendments. Fails only for a newer format. */
int resume_manifest(struct catalog *catalog, struct manifest **result, struct workload **predictor,
		    GArray *amendments, struct failure *why);

/* Has every copy checked, once, if the catalog's format did not prove them. */
void resume_doubting(struct engine *engine, const struct generation *generation);

/* The promise of `immutable` does not reach back to an ordinary mount, nor over to another dataset.
 * So after one of those, this compares every stamp, once. Call it at each mount, and with
 * `is_replaced` whenever the dataset has been mounted anew. */
void resume_vouching(struct engine *engine, bool is_replaced);

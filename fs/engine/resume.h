/* Takes up the generation that the last mount left. */
#pragma once

#include "fs/catalog/catalog.h"
#include "fs/dataset/dataset.h"
#include "fs/store/manifest.h"
#include "fs/store/store.h"

/* Gives the empty manifest if there is none, or if it is damaged, which the store's errors then
 * count. Fails only for a newer format. */
int resume_manifest(struct catalog *catalog, const struct dataset *dataset, bool immutable,
		    struct store *store, struct manifest **result, struct failure *why);

/* Takes up the generation that the last mount left. */
#pragma once

#include "fs/catalog/catalog.h"
#include "fs/dataset/dataset.h"
#include "fs/store/manifest.h"

/* Gives the empty manifest if there is none, or if it is damaged. Fails only for a newer format. */
int resume_manifest(struct catalog *catalog, const struct dataset *dataset, bool immutable,
		    struct manifest **result, struct failure *why);

/* From a proposal to a manifest that lacks only the checksums of the new copies. */
#pragma once

#include "fs/store/generation/manifest.h"
#include "optimizer/select/proposal.h"

/* Takes the map out of the proposal, and renumbers the files of its units. Sets `has_checksum` (by
 * unit) for the units of the segments that are kept from `old`. */
struct manifest *manifest_draft(struct proposal *proposal, const struct file_list *survey,
				const struct manifest *old, bool *has_checksum);

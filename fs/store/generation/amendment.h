/* What has been learnt of one file since its manifest was written, as the catalog keeps it. So a
 * change to a file costs a row, and not a manifest. */
#pragma once

#include "fs/store/generation/manifest.h"

enum unit_state {
	UNIT_VALID,	/* its copies are the file's bytes, while the file has the stamp */
	UNIT_UNCHECKED, /* that is not known */
	UNIT_DEAD,	/* they are not */
};

/* Adds a row whose id is the file's number. `states` has an enum unit_state for each of its units.
 */
void amendment_encode(const struct manifest *manifest, uint32_t file,
		      const struct file_record *record, const uint8_t *states, GArray *rows);
/* Gives the path as a new string. NULL, with `states` untouched, if the amendment is damaged or
 * another manifest's. */
char *amendment_decode(const struct manifest *manifest, uint32_t file, GBytes *bytes,
		       struct file_record *record, uint8_t *states);

/* Compares kept bytes with the dataset, for the changes that a stamp does not show. Any thread may
 * call. */
#pragma once

#include "fs/maintain/state.h"

/* Returns 1 if what is kept of that range differs, and then drops all that is kept of the file. A
 * file that is gone, or has another stamp, is no failure. */
int check_kept(struct engine *engine, struct job *job, const char *path, struct byte_range range);

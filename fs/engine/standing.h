/* The generation being served, held against a study's survey of the dataset. */
#pragma once

#include "fs/engine/study.h"

/* Finds the files that were renamed behind our back and have not been read since. Returns whether
 * there were any, and so whether the history has moved. */
bool standing_follow_renames(struct study *study, struct generation *generation);

/* Checks every file that needs it. One that is being written stays unchecked, in the next
 * generation too. */
int standing_check(struct study *study, struct generation *generation, struct failure *why);

/* Fills in study->standing and the arrays behind it. */
void standing_describe(struct study *study, struct generation *generation);

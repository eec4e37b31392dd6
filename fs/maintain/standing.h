/* The generation being served, held against a snapshot's survey of the dataset. */
#pragma once

#include "fs/maintain/snapshot.h"

/* Finds the files that were renamed behind our back and have not been read since. Returns whether
 * there were any, and so whether the history has moved. */
bool standing_follow_renames(struct snapshot *snapshot, struct generation *generation);

/* Checks every file that needs it. One that is being written stays unchecked, in the next
 * generation too. */
int standing_check(struct snapshot *snapshot, struct generation *generation, struct failure *why);

/* Fills in snapshot->standing and the arrays behind it. */
void standing_describe(struct snapshot *snapshot, struct generation *generation);

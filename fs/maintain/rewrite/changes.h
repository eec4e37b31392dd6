/* Writes and renames, on their way to the generation that serves and to the one that is being made.
 * The next generation's stamps were taken at some point of its making, and where there is no ctime
 * they may not show a later change. Any thread may call. */
#pragma once

#include "fs/serve/current.h"

struct changes *changes_new(struct current *current);
void changes_free(struct changes *changes);

/* As validity_doubt() and validity_rename(). */
void changes_doubt(struct changes *changes, const char *path, bool is_ours);
void changes_rename(struct changes *changes, const struct renaming *renaming);

/* For whoever is rewriting: call the first before looking at the dataset, the second before the
 * switch if there is one, and the third in the end. */
void changes_begin_log(struct changes *changes);
void changes_hand_over(struct changes *changes, struct generation *next);
void changes_end_log(struct changes *changes);

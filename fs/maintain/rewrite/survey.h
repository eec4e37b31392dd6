/* The dataset as it is now. */
#pragma once

#include "fs/dataset/dataset.h"
#include "fs/maintain/rewrite/job.h"
#include "fs/store/files/list.h"

/* A large dataset is not walked to its end. */
enum { MAX_SURVEYED_ENTRIES = 100000 };

/* Looks at the `known` paths, of which any may be NULL, and the folders above them. Then it lists
 * those folders, and others after them, until it has seen `entry_limit` entries. The table has
 * regular files and folders, in natural order, which puts 9.jpg before 10.jpg. A file that is gone
 * or out of reach is left out; any other error fails the survey, since the dataset may only be away
 * for a moment. */
int survey_dataset(const struct dataset *dataset, const GPtrArray *known, uint32_t entry_limit,
		   struct job *job, struct file_list **result, struct failure *why);

/* Gives the extents the numbers that their files have in the survey, or NONE. */
void survey_renumber(const struct file_list *survey, struct history *history);

/* Whether an error means that the file, rather than the dataset, is not to be had. */
bool error_is_final(int error);

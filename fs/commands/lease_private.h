/* What the files behind lease.h share. */
#pragma once

#include "fs/commands/lease.h"
#include "fs/options/job.h"

/* The command line of huddlefs. It borrows its words. */
GPtrArray *lease_words(const struct lease *lease, const char *dataset);
/* These two return a new string: a file's path, and the options of the state's last mount in words.
 */
char *lease_in_state(const struct lease *lease, const char *name);
char *lease_running_options(const struct lease *lease);
int lease_refuse_terms(const struct lease *lease, struct failure *why);
/* Closes its descriptors. */
void lease_close(struct lease *lease);

/* The mount that the dataset's path leads into, or else an ordinary one of the dataset that has its
 * state. With `takes_any` the state may be another, unless the user has named it. */
char *lease_find_mount(const struct lease *lease, bool takes_any);
bool lease_is_in_place(const struct lease *lease);

/* Sends JOB_JOIN or JOB_VISIT to the state's daemon, and takes the descriptors. */
int lease_join(struct lease *lease, enum job_request request, struct failure *why);

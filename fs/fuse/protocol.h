/* Unless the answer to INIT says otherwise, the kernel sends one lookup at a time for each
 * directory, and on a slow dataset its readers queue up. Before 3.17, libfuse offers that
 * capability but leaves it out of its answer, so this puts it in on the way out. */
#pragma once

#include <fuse_lowlevel.h>

/* Call between mounting and serving. */
void parallel_lookups_prepare(struct fuse_session *session);

/* Call from the init operation. */
void parallel_lookups_request(const struct fuse_conn_info *connection);

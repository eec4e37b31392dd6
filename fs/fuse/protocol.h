/* What the kernel can do and not every libfuse passes on.
 *
 * Parallel lookups: unless the answer to INIT says otherwise, the kernel sends one lookup at a time
 * for each directory, and on a slow dataset its readers queue up. A newer libfuse says so if it is
 * asked. An older one leaves it out of its answer, so it is put in on the way out.
 *
 * Clearing privileges: the kernel asks for a file's capabilities before each write, unless the
 * daemon promises that its writes clear those and the set-ID bits. That promise is put in likewise.
 *
 * O_TMPFILE: its request is a CREATE under another number, and is handed on as one.
 *
 * STATX: a libfuse 3.18 that was built without statx(2) never answers it, and stat(1) hangs. It is
 * handed on as an unknown request, and the kernel then uses GETATTR. */
#pragma once

#include <fuse_lowlevel.h>
#include <stdbool.h>

/* Call between mounting and serving. */
void protocol_prepare(struct fuse_session *session);

/* Call these from the init operation. */
void protocol_want(struct fuse_conn_info *connection, unsigned capability, bool wanted);
void protocol_want_parallel_lookups(struct fuse_conn_info *connection);
void protocol_clear_privileges_in_daemon(struct fuse_conn_info *connection);

/* In place of fuse_session_process_buf(). */
void protocol_process(struct fuse_session *session, const struct fuse_buf *request);

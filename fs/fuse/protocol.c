#include "fs/fuse/protocol.h"

#include <glib.h>
#include <linux/fuse.h>
#include <sys/uio.h>
#include <unistd.h>

/* Kernel headers have the last two from 6.1 and 6.6. */
enum { OPCODE_UNKNOWN = 0, OPCODE_TMPFILE = 51, OPCODE_STATX = 52 };

/* And this from 5.11. An older kernel ignores it. */
#define INIT_HANDLE_KILLPRIV_V2 (1U << 28)

/* What the answer to INIT, which this thread is about to send, has to gain. */
static _Thread_local uint32_t init_flags;

void protocol_want(struct fuse_conn_info *connection, unsigned capability, bool wanted)
{
#ifdef HAVE_FUSE_SET_FEATURE_FLAG
	if (wanted)
		fuse_set_feature_flag(connection, capability);
	else
		fuse_unset_feature_flag(connection, capability);
#else
	connection->want &= ~capability;
	if (wanted)
		connection->want |= capability & connection->capable;
#endif
}

void protocol_want_parallel_lookups(struct fuse_conn_info *connection)
{
	protocol_want(connection, FUSE_CAP_PARALLEL_DIROPS, true);
	if (connection->capable & FUSE_CAP_PARALLEL_DIROPS)
		init_flags |= FUSE_PARALLEL_DIROPS;
}

void protocol_clear_privileges_in_daemon(struct fuse_conn_info *connection G_GNUC_UNUSED)
{
#ifdef FUSE_CAP_HANDLE_KILLPRIV_V2
	protocol_want(connection, FUSE_CAP_HANDLE_KILLPRIV_V2, true);
#endif
	init_flags |= INIT_HANDLE_KILLPRIV_V2;
}

void protocol_process(struct fuse_session *session, const struct fuse_buf *request)
{
	struct fuse_in_header *header = request->mem;

	if (!(request->flags & FUSE_BUF_IS_FD) && header->opcode == OPCODE_TMPFILE)
		header->opcode = FUSE_CREATE;
	if (!(request->flags & FUSE_BUF_IS_FD) && header->opcode == OPCODE_STATX)
		header->opcode = OPCODE_UNKNOWN;
	fuse_session_process_buf(session, request);
}

#if defined(HAVE_FUSE_SESSION_CUSTOM_IO) && !defined(HAVE_FUSE_SET_FEATURE_FLAG)

static ssize_t send_answer(int fd, struct iovec *parts, int count, void *context)
{
	(void)context;
	if (init_flags && count == 2)
		((struct fuse_init_out *)parts[1].iov_base)->flags |= init_flags;
	init_flags = 0;
	return writev(fd, parts, count);
}

static ssize_t receive_request(int fd, void *buffer, size_t size, void *context)
{
	(void)context;
	return read(fd, buffer, size);
}

void protocol_prepare(struct fuse_session *session)
{
	static const struct fuse_custom_io io = { .writev = send_answer, .read = receive_request };

	fuse_session_custom_io(session, &io, fuse_session_fd(session));
}

#else

void protocol_prepare(struct fuse_session *session)
{
	(void)session;
}

#endif

#include "fs/fuse/parallel_lookups.h"

#include <linux/fuse.h>
#include <stdbool.h>
#include <sys/uio.h>
#include <unistd.h>

static _Thread_local bool answering_init;

void parallel_lookups_request(const struct fuse_conn_info *connection)
{
	answering_init = connection->want & FUSE_CAP_PARALLEL_DIROPS;
}

#if FUSE_VERSION >= FUSE_MAKE_VERSION(3, 14) && FUSE_VERSION < FUSE_MAKE_VERSION(3, 17)

static ssize_t send_answer(int fd, struct iovec *parts, int count, void *context)
{
	(void)context;
	if (answering_init && count == 2)
		((struct fuse_init_out *)parts[1].iov_base)->flags |= FUSE_PARALLEL_DIROPS;
	answering_init = false;
	return writev(fd, parts, count);
}

static ssize_t receive_request(int fd, void *buffer, size_t size, void *context)
{
	(void)context;
	return read(fd, buffer, size);
}

void parallel_lookups_prepare(struct fuse_session *session)
{
	static const struct fuse_custom_io io = { .writev = send_answer, .read = receive_request };

	fuse_session_custom_io(session, &io, fuse_session_fd(session));
}

#else

void parallel_lookups_prepare(struct fuse_session *session)
{
	(void)session;
}

#endif

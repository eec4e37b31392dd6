#include "fs/base/descriptors.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/close_range.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Sandboxes may refuse either of the two calls that unshare. */
int descriptors_leave_table(int kept_fd)
{
	unsigned first_closed = kept_fd > STDERR_FILENO ? (unsigned)kept_fd + 1 : STDERR_FILENO + 1;

	if (syscall(SYS_close_range, first_closed, ~0U, CLOSE_RANGE_UNSHARE) &&
	    unshare(CLONE_FILES))
		return -errno;
	DIR *listing = opendir("/proc/thread-self/fd");

	if (!listing)
		return -errno;
	for (struct dirent *entry; (entry = readdir(listing));) {
		long fd = strtol(entry->d_name, NULL, 10);

		if (fd > STDERR_FILENO && fd != kept_fd && fd != dirfd(listing))
			syscall(SYS_close, fd);
	}
	closedir(listing);
	/* Whoever started the daemon may be waiting for the end of its output. */
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
		syscall(SYS_close, fd);
		syscall(SYS_openat, AT_FDCWD, "/dev/null", O_RDWR);
	}
	return 0;
}

union control {
	struct cmsghdr header;
	char room[CMSG_SPACE(sizeof(int))];
};

int descriptors_send(int socket_fd, int64_t number, int fd)
{
	union control control = { 0 };
	struct msghdr message = { .msg_iov = &(struct iovec){ &number, sizeof(number) },
				  .msg_iovlen = 1,
				  .msg_control = &control,
				  .msg_controllen = fd < 0 ? 0 : sizeof(control) };

	control.header = (struct cmsghdr){ .cmsg_len = CMSG_LEN(sizeof(fd)),
					   .cmsg_level = SOL_SOCKET,
					   .cmsg_type = SCM_RIGHTS };
	memcpy(control.room + CMSG_LEN(0), &fd, sizeof(fd));
	return TEMP_FAILURE_RETRY(syscall(SYS_sendmsg, socket_fd, &message, MSG_NOSIGNAL)) < 0
		       ? -errno
		       : 0;
}

int descriptors_receive(int socket_fd, int64_t *number, int *fd)
{
	union control control = { 0 };
	struct msghdr message = { .msg_iov = &(struct iovec){ number, sizeof(*number) },
				  .msg_iovlen = 1,
				  .msg_control = &control,
				  .msg_controllen = fd ? sizeof(control) : 0 };
	long count =
		TEMP_FAILURE_RETRY(syscall(SYS_recvmsg, socket_fd, &message, MSG_CMSG_CLOEXEC));

	if (count != sizeof(*number))
		return count < 0 ? -errno : -EPIPE;
	if (fd)
		*fd = -1;
	if (fd && message.msg_controllen)
		memcpy(fd, control.room + CMSG_LEN(0), sizeof(*fd));
	return 0;
}

int descriptors_ask(int socket_fd, int64_t number, int fd, int64_t *answer)
{
	return descriptors_send(socket_fd, number, fd)
		       ?: descriptors_receive(socket_fd, answer, NULL);
}

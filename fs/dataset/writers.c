#include "fs/dataset/writers.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "fs/base/clock.h"

/* One call writes 2 GiB at most. */
#define LONGEST_WRITE_NS (600 * NS_PER_S)

/* Twice the time after which the kernel gives up on a disk's request. */
#define LONGEST_QUEUED_WRITE_NS (60 * NS_PER_S)

/* A read lease is granted only while nobody has the file open for writing. It is given back at
 * once; a writer who comes in between sends a signal, so that is one which does nothing. */
static enum writers ask_for_lease(int fd)
{
	if (fcntl(fd, F_SETSIG, SIGURG) || fcntl(fd, F_SETLEASE, F_RDLCK))
		return errno == EAGAIN ? WRITERS_PRESENT : WRITERS_UNKNOWN;
	fcntl(fd, F_SETLEASE, F_UNLCK);
	return WRITERS_NONE;
}

/* A buffered write holds the inode's lock exclusively, and seeking for data shares it. */
static void await_buffered_writes(int fd)
{
	lseek(fd, 0, SEEK_DATA);
}

/* An O_DIRECT overwrite shares that lock. Removing an attribute takes it exclusively before any
 * check, and then fails, since no namespace has this name. */
static void await_direct_writes(int fd)
{
	fremovexattr(fd, "none");
}

/* A time that is far ahead of ours is from before the clock was set back. */
static bool is_long_unchanged(const struct file_status *status, int64_t now_ns)
{
	int64_t ctime_ns = status->stamp.ctime_ns;

	return ctime_ns < now_ns - LONGEST_WRITE_NS || ctime_ns > now_ns + LONGEST_WRITE_NS ||
	       status->filesystem.traits & FS_IMAGE;
}

bool writers_are_absent(int fd, const struct file_status *status, int64_t now_ns)
{
	return !stamp_unsettled_ns(&status->stamp, now_ns) &&
	       (is_long_unchanged(status, now_ns) ||
		(status->filesystem.traits & FS_REMOTE
			 ? fd < 0 || writers_await(fd, status, now_ns) == WRITERS_NONE
			 : fd >= 0 && ask_for_lease(fd) == WRITERS_NONE));
}

enum writers writers_await(int fd, const struct file_status *status, int64_t now_ns)
{
	int64_t ctime_ns = status->stamp.ctime_ns;

	if (is_long_unchanged(status, now_ns))
		return WRITERS_NONE;
	bool is_remote = status->filesystem.traits & FS_REMOTE;
	enum writers writers = is_remote ? WRITERS_UNKNOWN : ask_for_lease(fd);

	if (writers == WRITERS_NONE)
		return writers;
	await_buffered_writes(fd);
	/* A server gets a long write in pieces, and each of those sets the times. */
	if (is_remote)
		return WRITERS_NONE;
	await_direct_writes(fd);
	return ctime_ns < now_ns - LONGEST_QUEUED_WRITE_NS ? WRITERS_NONE : writers;
}

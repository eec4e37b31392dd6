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

void writers_protect_pages(int fd, const struct file_status *status)
{
	if (status->filesystem.traits & FS_STACKED)
		fdatasync(fd);
	else
		sync_file_range(fd, 0, 0, SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE);
}

/* A read lease is granted only while nobody has the file open for writing, and only to its owner.
 * It is given back at once; a writer who comes in between sends a signal, so that is one which does
 * nothing. On a stacked filesystem a mapping holds only the lower file, and is not seen. */
static bool lease_shows_no_writer(int fd, const struct file_status *status)
{
	if (fcntl(fd, F_SETSIG, SIGURG) || fcntl(fd, F_SETLEASE, F_RDLCK))
		return false;
	fcntl(fd, F_SETLEASE, F_UNLCK);
	if (status->filesystem.traits & FS_STACKED)
		writers_protect_pages(fd, status);
	return true;
}

/* A time that is far ahead of ours is from before the clock was set back. */
static bool is_long_unchanged(const struct file_status *status, int64_t now_ns)
{
	int64_t ctime_ns = status->stamp.ctime_ns;

	return ctime_ns < now_ns - LONGEST_WRITE_NS || ctime_ns > now_ns + LONGEST_WRITE_NS ||
	       status->filesystem.traits & FS_IMAGE;
}

bool writers_may_be_remote(const struct file_status *status, int64_t now_ns)
{
	return (status->filesystem.traits & (FS_REMOTE | FS_IMAGE)) == FS_REMOTE &&
	       status->stamp.ctime_ns > now_ns - LONGEST_QUEUED_WRITE_NS;
}

bool writers_are_absent(int fd, const struct file_status *status, int64_t now_ns)
{
	if (stamp_unsettled_ns(&status->stamp, now_ns))
		return false;
	if (is_long_unchanged(status, now_ns))
		return true;
	if (status->filesystem.traits & FS_REMOTE)
		return fd < 0 || writers_await(fd, status, now_ns);
	return fd >= 0 && lease_shows_no_writer(fd, status);
}

bool writers_await(int fd, const struct file_status *status, int64_t now_ns)
{
	unsigned traits = status->filesystem.traits;

	if (stamp_unsettled_ns(&status->stamp, now_ns))
		return false;
	if (is_long_unchanged(status, now_ns) || traits & FS_CLOSE_TO_OPEN)
		return true;
	if (!(traits & FS_REMOTE) && lease_shows_no_writer(fd, status))
		return true;
	if (!(traits & FS_REMOTE) && status->stamp.ctime_ns >= now_ns - LONGEST_QUEUED_WRITE_NS)
		return false;
	/* A buffered write holds the inode's lock exclusively, and seeking for data shares it. */
	lseek(fd, 0, SEEK_DATA);
	/* A server gets a long write in pieces, and each of those sets the times. */
	if (traits & FS_REMOTE)
		return true;
	/* An O_DIRECT overwrite shares the inode's lock. Removing an attribute takes it exclusively
	 * before any check, and then fails, since no namespace has this name. */
	fremovexattr(fd, "none");
	writers_protect_pages(fd, status);
	return true;
}

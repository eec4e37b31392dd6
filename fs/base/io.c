#include "fs/base/io.h"

#include "fs/base/clock.h"
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/uio.h>

/* The kernel silently cuts advice down to the device's limit, which can be this low. */
enum { SURE_ADVICE_BYTES = 128 * 1024 };

ssize_t read_fully(int fd, void *buffer, size_t size, uint64_t offset)
{
	size_t done = 0;

	while (done < size) {
		ssize_t count =
			pread(fd, (char *)buffer + done, size - done, (off_t)(offset + done));

		if (count == 0)
			break;
		if (count > 0)
			done += (size_t)count;
		else if (errno != EINTR)
			return -errno;
	}
	return (ssize_t)done;
}

ssize_t read_cached(int fd, void *buffer, size_t size, uint64_t offset, bool *was_lost)
{
	if (!was_lost)
		return read_fully(fd, buffer, size, offset);
	ssize_t count = preadv2(fd, &(struct iovec){ buffer, size }, 1, (off_t)offset, RWF_NOWAIT);

	if (count == (ssize_t)size)
		return count;
	*was_lost |= count < 0 && errno == EAGAIN;
	return read_fully(fd, buffer, size, offset);
}

int write_fully(int fd, const void *buffer, size_t size, uint64_t offset)
{
	size_t done = 0;

	while (done < size) {
		ssize_t count = pwrite(fd, (const char *)buffer + done, size - done,
				       (off_t)(offset + done));

		if (count == 0)
			return -EIO;
		if (count > 0)
			done += (size_t)count;
		else if (errno != EINTR)
			return -errno;
	}
	return 0;
}

/* Each piece of advice covers all the rest, so that it is one request wherever that can be. */
void advise_range(int fd, uint64_t offset_bytes, uint64_t size_bytes)
{
	for (uint64_t done = 0; done < size_bytes; done += SURE_ADVICE_BYTES)
		posix_fadvise(fd, (off_t)(offset_bytes + done), (off_t)(size_bytes - done),
			      POSIX_FADV_WILLNEED);
}

/* To the kernel, a size of 0 is all the rest. */
void drop_range(int fd, uint64_t offset_bytes, uint64_t size_bytes)
{
	if (size_bytes)
		posix_fadvise(fd, (off_t)offset_bytes, (off_t)size_bytes, POSIX_FADV_DONTNEED);
}

void await_range(int fd, uint64_t end_bytes)
{
	char last;

	read_fully(fd, &last, 1, end_bytes - 1);
}

struct fd_path fd_path(int fd)
{
	struct fd_path path;

	snprintf(path.text, sizeof(path.text), "/proc/self/fd/%d", fd);
	return path;
}

int reopen(int fd, int flags)
{
	int opened = open(fd_path(fd).text, flags | O_CLOEXEC);

	return opened < 0 ? -errno : opened;
}

bool range_is_cached(int fd, uint64_t end_bytes)
{
	char last;

	return preadv2(fd, &(struct iovec){ &last, 1 }, 1, (off_t)end_bytes - 1, RWF_NOWAIT) >= 0 ||
	       errno != EAGAIN;
}

/* Such a file refuses shared mappings. */
bool has_page_cache(int fd)
{
	void *mapping = mmap(NULL, 1, PROT_READ, MAP_SHARED, fd, 0);

	return mapping != MAP_FAILED && !munmap(mapping, 1);
}

int lock_patiently(int fd, int64_t patience_ns)
{
	int64_t deadline_ns = monotonic_ns() + patience_ns;

	while (flock(fd, LOCK_EX | LOCK_NB)) {
		if (errno != EWOULDBLOCK)
			return -errno;
		if (monotonic_ns() >= deadline_ns)
			return -EWOULDBLOCK;
		sleep_ns(2 * NS_PER_MS);
	}
	return 0;
}

#include "fs/base/lock.h"

#include <errno.h>
#include <sys/file.h>

#include "fs/base/clock.h"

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

#include "fs/fuse/state/retries.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"

/* Threads that share a slot push each other out, and may then be refused twice. */
enum { SLOTS = 61, NOBODY = -1 };

struct retry {
	_Atomic pid_t thread;
	uint64_t refused_id, held_id, last_name;
	int held_fd;
	bool is_open, aged;
};

struct retries {
	struct mutex lock;
	struct retry slots[SLOTS];
};

static struct retry *slot_of(struct retries *retries, pid_t thread)
{
	return &retries->slots[(unsigned)thread % SLOTS];
}

/* Returns the descriptor, to be closed without the lock: it may be a large file's last. */
static int vacate(struct retry *retry)
{
	retry->thread = NOBODY;
	retry->refused_id = retry->held_id = 0;
	return steal_fd(&retry->held_fd);
}

struct retries *retries_new(void)
{
	struct retries *retries = g_new0(struct retries, 1);

	for (size_t i = 0; i < SLOTS; i++)
		retries->slots[i] = (struct retry){ .thread = NOBODY, .held_fd = -1 };
	return retries;
}

bool retry_refuse(struct retries *retries, pid_t thread, uint64_t node_id, bool is_open)
{
	struct retry *retry = slot_of(retries, thread);

	guard(&retries->lock);
	bool repeated = retry->thread == thread && retry->refused_id == node_id &&
			retry->is_open == is_open;

	retry->thread = thread;
	retry->refused_id = node_id;
	retry->held_id = retry->last_name = 0;
	retry->is_open = is_open;
	retry->aged = false;
	return repeated;
}

bool retry_expected(struct retries *retries, pid_t thread)
{
	return slot_of(retries, thread)->thread == thread;
}

bool retry_is_of_open(struct retries *retries, pid_t thread)
{
	guard(&retries->lock);
	return retry_expected(retries, thread) && slot_of(retries, thread)->is_open;
}

void retry_hold(struct retries *retries, pid_t thread, uint64_t node_id, uint64_t last_name, int fd)
{
	struct retry *retry = slot_of(retries, thread);
	auto_fd spare = fd;

	guard(&retries->lock);
	if (retry->thread != thread)
		return;
	if (retry->last_name && retry->last_name != last_name) {
		retry->thread = NOBODY;
		return;
	}
	retry->last_name = last_name;
	spare = retry->held_fd;
	retry->held_fd = fd;
	retry->held_id = node_id;
	retry->refused_id = 0; /* only a path through /proc comes back with no lookup */
}

int retry_duplicate(struct retries *retries, pid_t thread, uint64_t node_id, bool is_open)
{
	struct retry *retry = slot_of(retries, thread);

	guard(&retries->lock);
	if (retry->thread != thread || retry->held_id != node_id || is_open != retry->is_open)
		return -ESTALE;
	int fd = fcntl(retry->held_fd, F_DUPFD_CLOEXEC, 0);

	return fd < 0 ? -errno : fd;
}

void retry_end(struct retries *retries, pid_t thread)
{
	if (!retry_expected(retries, thread))
		return;
	mutex_lock(&retries->lock);
	int fd = retry_expected(retries, thread) ? vacate(slot_of(retries, thread)) : -1;

	mutex_unlock(&retries->lock);
	clear_fd(&fd);
}

void retries_expire(struct retries *retries)
{
	for (struct retry *retry = retries->slots; retry < retries->slots + SLOTS; retry++) {
		mutex_lock(&retries->lock);
		int fd = retry->aged ? vacate(retry) : -1;

		retry->aged = true;
		mutex_unlock(&retries->lock);
		clear_fd(&fd);
	}
}

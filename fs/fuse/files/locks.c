#include "fs/fuse/files/locks.h"

#include <sys/file.h>

#include "fs/base/clock.h"
#include "fs/base/log.h"
#include "fs/fuse/files/file_locks.h"
#include "fs/fuse/files/mappings.h"
#include "fs/fuse/files/page_cache.h"
#include "fs/fuse/state/slow_requests.h"

/* How often a waiter asks again, for holders outside the mount, who do not wake it. */
#define RETRY_NS (10 * NS_PER_MS)

struct attempt {
	const struct mount *mount;
	struct handle *handle;
	pid_t thread;
	int flock_operation; /* 0 for a record lock */
	struct record_lock wanted;
	int64_t patience_ns;
	bool writes_back; /* first */
	bool is_close;	  /* the kernel has written back the locked file itself */
	int status;	  /* for the answer, if the attempt succeeds */
};

static bool is_unlock(const struct attempt *attempt)
{
	return attempt->flock_operation ? attempt->flock_operation == LOCK_UN
					: attempt->wanted.type == F_UNLCK;
}

static int try_lock(const struct attempt *attempt)
{
	struct handle *handle = attempt->handle;
	int error =
		attempt->flock_operation
			? checked(flock(handle_open_fd(handle), attempt->flock_operation | LOCK_NB))
			: file_locks_set(attempt->mount, handle, &attempt->wanted, attempt->thread);

	if (error) /* SMB says EACCES for a lock that is in the way */
		return error == -EACCES ? -EAGAIN : error;
	if (attempt->flock_operation)
		handle->flock_operation = attempt->flock_operation;
	if (attempt->flock_operation || !handle->flushed)
		handle->locks_linger = true;
	handle->locker = attempt->thread;
	/* It may have been an unlock or a downgrade. */
	slow_requests_wake(attempt->mount->slow_requests);
	return 0;
}

/* The last try begins after the patience has run out, and after any close that is giving up locks:
 * on a share, either can take longer than that. */
static bool is_last_try(const struct attempt *attempt, int64_t began_ns)
{
	return monotonic_ns() - began_ns >= attempt->patience_ns &&
	       !(attempt->patience_ns &&
		 handle_has_lingering_peer(attempt->mount, attempt->handle, true));
}

static int run_attempt(struct slow_request *slow, void *data)
{
	const struct attempt *attempt = data;
	int error;

	if (attempt->writes_back)
		page_cache_write_back(attempt->mount, attempt->handle->node, !attempt->is_close,
				      attempt->thread);
	for (int64_t began_ns = monotonic_ns();;) {
		bool is_last = is_last_try(attempt, began_ns);

		if ((error = try_lock(attempt)) != -EAGAIN || is_last)
			break;
		if (slow_request_called_off(slow))
			return -EINTR;
		slow_request_pause(slow, RETRY_NS);
	}
	if (error || is_unlock(attempt))
		return error ?: attempt->status;
	/* The lock is taken, so the cache has to show what its last holder left. */
	struct node *node = attempt->handle->node;
	enum exclusivity exclusivity =
		attempt->flock_operation ? NOT_EXCLUSIVE : file_locks_exclusivity(node);

	if (exclusivity != EXCLUSIVE_AND_FRESH)
		page_cache_refresh_for_lock(attempt->mount, attempt->handle);
	if (exclusivity == EXCLUSIVE)
		file_locks_note_refresh(node);
	return attempt->status;
}

/* Only a plain unlock is sure to wait for no other request. */
static void start_attempt(fuse_req_t request, struct attempt attempt, bool waits)
{
	attempt.mount = mount_of(request);
	attempt.thread = fuse_req_ctx(request)->pid;
	attempt.wanted.handle = attempt.handle;
	if (!attempt.handle->node || (!is_unlock(&attempt) && handle_open_fd(attempt.handle) < 0)) {
		reply_status(request, -ENOLCK);
		return;
	}
	if (handles_are_mappable(attempt.mount))
		attempt.writes_back =
			attempt.flock_operation
				? attempt.handle->flock_operation == LOCK_EX &&
					  attempt.flock_operation != LOCK_EX
				: file_locks_end_writing(attempt.handle->node, &attempt.wanted);
	if (is_unlock(&attempt) && !attempt.writes_back) {
		reply_status(request, try_lock(&attempt) ?: attempt.status);
		return;
	}
	if (waits)
		attempt.patience_ns = INT64_MAX;
	else if (handle_has_lingering_peer(attempt.mount, attempt.handle, false))
		attempt.patience_ns = RELEASE_GRACE_NS;
	slow_request_start(request, run_attempt, g_memdup2(&attempt, sizeof(attempt)));
}

static void on_setlk(fuse_req_t request, fuse_ino_t id G_GNUC_UNUSED, struct fuse_file_info *file,
		     struct flock *range, int waits)
{
	start_attempt(request,
		      (struct attempt){ .handle = handle_of(file),
					.wanted = record_lock_from(range, file->lock_owner) },
		      waits);
}

static void on_flock(fuse_req_t request, fuse_ino_t id G_GNUC_UNUSED, struct fuse_file_info *file,
		     int operation)
{
	start_attempt(request,
		      (struct attempt){ .handle = handle_of(file),
					.flock_operation = operation & ~LOCK_NB },
		      !(operation & LOCK_NB));
}

static void on_getlk(fuse_req_t request, fuse_ino_t id G_GNUC_UNUSED, struct fuse_file_info *file,
		     struct flock *range)
{
	const struct handle *handle = handle_of(file);
	int error = handle_open_fd(handle) < 0 ? -ENOLCK
					       : file_locks_test(handle, file->lock_owner, range);

	if (error)
		reply_status(request, error);
	else
		fuse_reply_lock(request, range);
}

void locks_flush(fuse_req_t request, struct handle *handle, uint64_t owner, int status)
{
	if (!handle->node || !handle->node->ever_locked) {
		reply_status(request, status);
		return;
	}
	start_attempt(request,
		      (struct attempt){ .handle = handle,
					.wanted = WHOLE_FILE(.owner = owner, .type = F_UNLCK),
					.is_close = true,
					.status = status },
		      false);
}

void locks_release(const struct mount *mount, const struct handle *handle)
{
	if (!handle->node || !(handle->node->ever_locked || handle->locks_linger))
		return;
	if (handle->flock_operation)
		flock(handle_open_fd(handle), LOCK_UN);
	file_locks_release(mount, handle);
	slow_requests_wake(mount->slow_requests);
}

int locks_admit_read(fuse_req_t request, struct handle *handle)
{
	const struct mount *mount = mount_of(request);
	int error;

	if (!handle->node->checks_faults ||
	    mapping_of(fuse_req_ctx(request)->pid, handle->opened_stamp.inode) != MAPPING_WRITABLE)
		return 0;
	for (int round = 0; (error = file_locks_make_exclusive(mount, handle)) == -EAGAIN;
	     round++) {
		if (fuse_req_interrupted(request) ||
		    slow_requests_are_stopping(mount->slow_requests))
			return -EIO;
		if (!round)
			log_line(LOG_INFO,
				 "process %d waits to share memory through a file that a "
				 "program outside the mount has locked",
				 fuse_req_ctx(request)->pid);
		sleep_ns(RETRY_NS);
	}
	return error;
}

void add_lock_operations(struct fuse_lowlevel_ops *operations)
{
	operations->getlk = on_getlk;
	operations->setlk = on_setlk;
	operations->flock = on_flock;
}

/* Record locks belong to a process, and all of ours would be the daemon's. So each owner that the
 * kernel names gets a descriptor of its own, and its locks are that open file description's. */
#include "fs/fuse/locks.h"

#include <sys/file.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/fuse/reach.h"
#include "fs/fuse/slow_requests.h"

/* How often a waiter asks again, for holders outside the mount, who do not wake it. */
#define RETRY_NS (10 * NS_PER_MS)

/* close(2) returns before its RELEASE is served, so a lock that only a RELEASE drops may already be
 * gone in its holder's eyes. A caller who does not want to wait still waits this long for it. */
#define RELEASE_GRACE_NS (30 * NS_PER_MS)

struct lock_owner {
	uint64_t id;
	int fd;
	pid_t pid;
	const struct handle *handle; /* the last that it locked through */
};

struct attempt {
	const struct mount *mount;
	struct handle *handle;
	int flock_operation; /* 0 for a record lock */
	uint64_t owner_id;
	struct flock range;
	int64_t deadline_ns;
};

static struct lock_owner *find_owner(const struct node *node, uint64_t id)
{
	for (const GSList *place = node->lock_owners; place; place = place->next)
		if (((struct lock_owner *)place->data)->id == id)
			return place->data;
	return NULL;
}

/* Open for both kinds of lock if the file allows it: the owner may come back by another handle. */
static int add_owner(const struct attempt *attempt, struct lock_owner **owner)
{
	const struct handle *handle = attempt->handle;
	int fd = attempt->mount->read_only ? -EROFS : reopen(handle->fd, O_RDWR | O_NONBLOCK);

	if (fd < 0)
		fd = reopen(handle->fd, fcntl(handle_open_fd(handle), F_GETFL) & O_ACCMODE);
	if (fd == -EACCES) /* its mode has changed since the open */
		fd = checked(fcntl(handle_open_fd(handle), F_DUPFD_CLOEXEC, 0));
	if (fd < 0)
		return -ENOLCK;
	*owner = g_new(struct lock_owner, 1);
	**owner = (struct lock_owner){ .id = attempt->owner_id, .fd = fd };
	handle->node->lock_owners = g_slist_prepend(handle->node->lock_owners, *owner);
	handle->node->ever_locked = true;
	return 0;
}

static void remove_owner(struct node *node, struct lock_owner *owner)
{
	node->lock_owners = g_slist_remove(node->lock_owners, owner);
	fcntl(owner->fd, F_OFD_SETLK, &(struct flock){ .l_type = F_UNLCK });
	close(owner->fd);
	g_free(owner);
}

static int try_record_lock(const struct attempt *attempt)
{
	struct node *node = attempt->handle->node;
	struct flock range = attempt->range;
	int error = 0;

	pthread_rwlock_wrlock(&node->lock);
	struct lock_owner *owner = find_owner(node, attempt->owner_id);

	if (!owner && range.l_type != F_UNLCK)
		error = add_owner(attempt, &owner);
	if (owner) {
		owner->handle = attempt->handle;
		owner->pid = range.l_pid ? range.l_pid : owner->pid;
		range.l_pid = 0;
		error = checked(fcntl(owner->fd, F_OFD_SETLK, &range));
	}
	pthread_rwlock_unlock(&node->lock);
	return error == -EACCES ? -EAGAIN : error;
}

static int try_lock(const struct attempt *attempt)
{
	struct handle *handle = attempt->handle;
	int error =
		attempt->flock_operation
			? checked(flock(handle_open_fd(handle), attempt->flock_operation | LOCK_NB))
			: try_record_lock(attempt);

	if (error)
		return error;
	if (attempt->flock_operation || !handle->flushed)
		handle->locks_linger = true;
	slow_requests_wake(
		attempt->mount->slow_requests); /* it may have been an unlock or a downgrade */
	return 0;
}

static int wait_for_lock(struct slow_request *slow, void *data)
{
	const struct attempt *attempt = data;
	int error;

	while ((error = try_lock(attempt)) == -EAGAIN && monotonic_ns() < attempt->deadline_ns) {
		if (slow_request_called_off(slow))
			return -EINTR;
		slow_request_pause(slow, RETRY_NS);
	}
	return error;
}

static void take_lock(fuse_req_t request, struct attempt *attempt, bool wait)
{
	if (handle_open_fd(attempt->handle) < 0) {
		reply_status(request, -ENOLCK);
		return;
	}
	/* Asked first, since the peer may be gone by the time that the attempt has failed. */
	bool patient = wait || handle_has_lingering_peer(attempt->mount, attempt->handle);
	int error = try_lock(attempt);

	if (error != -EAGAIN || !patient) {
		reply_status(request, error);
		return;
	}
	attempt->deadline_ns = wait ? INT64_MAX : monotonic_ns() + RELEASE_GRACE_NS;
	slow_request_start(request, wait_for_lock, g_memdup2(attempt, sizeof(*attempt)));
}

static void on_setlk(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file,
		     struct flock *range, int wait)
{
	struct attempt attempt = { mount_of(request), handle_of(file), .owner_id = file->lock_owner,
				   .range = *range };

	(void)id;
	take_lock(request, &attempt, wait);
}

static void on_flock(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file, int operation)
{
	struct attempt attempt = { mount_of(request), handle_of(file),
				   .flock_operation = operation };

	(void)id;
	take_lock(request, &attempt, !(operation & LOCK_NB));
}

/* Our locks carry no process id. The holder is the one owner whom that lock does not hinder; of
 * several who share a range, any will do. */
static pid_t find_holder(const struct node *node, uint64_t asker_id, struct flock asked,
			 const struct flock *found)
{
	pid_t holder = 0;

	for (const GSList *place = node->lock_owners; place; place = place->next) {
		const struct lock_owner *owner = place->data;
		struct flock seen = asked;

		if (owner->id == asker_id || fcntl(owner->fd, F_OFD_GETLK, &seen) < 0)
			continue;
		if (seen.l_type != found->l_type || seen.l_start != found->l_start ||
		    seen.l_len != found->l_len)
			return owner->pid;
		if (found->l_type == F_RDLCK)
			holder = owner->pid;
	}
	return holder;
}

static void on_getlk(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file,
		     struct flock *asked)
{
	const struct handle *handle = handle_of(file);

	(void)id;
	if (handle_open_fd(handle) < 0) {
		reply_status(request, -ENOLCK);
		return;
	}
	asked->l_pid = 0;
	struct flock found = *asked;

	pthread_rwlock_rdlock(&handle->node->lock);
	const struct lock_owner *owner = find_owner(handle->node, file->lock_owner);
	int error = checked(fcntl(owner ? owner->fd : handle_open_fd(handle), F_OFD_GETLK, &found));

	if (!error && found.l_type != F_UNLCK && found.l_pid < 0)
		found.l_pid = find_holder(handle->node, file->lock_owner, *asked, &found);
	pthread_rwlock_unlock(&handle->node->lock);
	if (error)
		reply_status(request, error);
	else
		fuse_reply_lock(request, &found);
}

void locks_flush(const struct mount *mount, const struct handle *handle, uint64_t owner_id)
{
	struct node *node = handle->node;

	if (!node || !node->ever_locked)
		return;
	pthread_rwlock_wrlock(&node->lock);
	struct lock_owner *owner = find_owner(node, owner_id);

	if (owner)
		remove_owner(node, owner);
	pthread_rwlock_unlock(&node->lock);
	slow_requests_wake(mount->slow_requests);
}

void locks_release(const struct mount *mount, const struct handle *handle)
{
	struct node *node = handle->node;

	if (!node || !(node->ever_locked || handle->locks_linger))
		return;
	if (!handle->is_deferred || handle->locks_linger)
		flock(handle_open_fd(handle), LOCK_UN);
	pthread_rwlock_wrlock(&node->lock);
	for (GSList *place = node->lock_owners, *next; place; place = next) {
		struct lock_owner *owner = place->data;

		next = place->next;
		if (owner->handle == handle)
			remove_owner(node, owner);
	}
	pthread_rwlock_unlock(&node->lock);
	slow_requests_wake(mount->slow_requests);
}

void add_lock_operations(struct fuse_lowlevel_ops *operations)
{
	operations->getlk = on_getlk;
	operations->setlk = on_setlk;
	operations->flock = on_flock;
}

#include "fs/fuse/files/file_locks.h"

#include "fs/base/io.h"
#include "fs/fuse/files/mappings.h"

struct file_locks {
	GArray *table;
	struct handle *carrier; /* borrowed: closing a duplicate would end an upload on rclone */
	bool is_exclusive, is_fresh;
};

static struct node *lock_node(struct node *node)
{
	pthread_rwlock_wrlock(&node->lock);
	return node;
}

static void unlock_node(struct node **node)
{
	pthread_rwlock_unlock(&(*node)->lock);
}

/* Holds a node's lock to the end of the scope. */
#define guard_node(node) \
	__attribute__((cleanup(unlock_node), unused)) struct node *guarded = lock_node(node)

/* A carrier that is open only for writing holds a read lock as a write lock. */
static int lock_dataset(const struct handle *carrier, struct record_lock lock)
{
	if (lock.type == F_RDLCK && carrier->access_mode == O_WRONLY)
		lock.type = F_WRLCK;
	lock.pid = 0;
	struct flock range = record_lock_to_flock(&lock);
	int error = checked(fcntl(handle_open_fd(carrier), F_OFD_SETLK, &range));

	return error == -EACCES ? -EAGAIN : error;
}

static void drop_carrier(const struct mount *mount, struct handle *carrier)
{
	lock_dataset(carrier, WHOLE_FILE(.type = F_UNLCK));
	handle_return(mount, carrier);
}

/* A read-only carrier has only read locks, so another can take them up before it lets go. */
static int make_carrier_writable(const struct mount *mount, struct file_locks *locks,
				 struct handle *handle)
{
	struct handle *next = handle;
	int error = 0;

	if (locks->carrier->access_mode != O_RDONLY)
		return 0;
	if (handle->access_mode == O_RDWR) {
		handle_hold(next);
	} else {
		next = handle_new(mount, NULL, reopen(handle->fd, O_RDWR | O_NONBLOCK));
		next->access_mode = O_RDWR;
		error = next->fd < 0 ? -ENOLCK : 0;
	}
	for (unsigned i = 0; !error && i < locks->table->len; i++)
		error = lock_dataset(next, g_array_index(locks->table, struct record_lock, i));
	drop_carrier(mount, error ? next : locks->carrier);
	if (!error)
		locks->carrier = next;
	return error;
}

static int make_exclusive(const struct mount *mount, struct node *node, struct handle *handle)
{
	struct file_locks *locks = node->locks;
	int error = make_carrier_writable(mount, locks, handle)
			    ?: lock_dataset(locks->carrier, WHOLE_FILE(.type = F_WRLCK));

	if (error)
		return error;
	locks->is_exclusive = true;
	node->checks_faults = false;
	return 0;
}

/* Lets the dataset's lock go wherever in the range nobody holds one now. */
static void settle(const struct mount *mount, struct node *node, struct record_lock range)
{
	struct file_locks *locks = node->locks;

	if (!locks->table->len) {
		drop_carrier(mount, locks->carrier);
		g_array_unref(locks->table);
		g_clear_pointer(&node->locks, g_free);
		node->checks_faults = false;
		return;
	}
	range.type = F_UNLCK;
	for (struct record_lock gap = range;
	     !locks->is_exclusive && record_locks_find_gap(locks->table, &gap); gap = range) {
		lock_dataset(locks->carrier, gap);
		if (gap.last == range.last)
			break;
		range.first = gap.last + 1;
	}
}

/* A program takes its shared lock before it maps the file. If one on the other side shares that
 * lock and has mapped it, this is the last moment for a clean refusal. If that cannot be found out,
 * page faults have to be watched. A holder on another machine has other memory in any case. */
static int check_other_side(struct node *node, const struct handle *handle,
			    struct record_lock wanted)
{
	wanted.type = F_WRLCK;
	wanted.pid = 0;
	struct flock found = record_lock_to_flock(&wanted);
	int fd = handle_open_fd(node->locks->carrier);
	struct stat status;

	if (fcntl(fd, F_OFD_GETLK, &found) || found.l_type != F_RDLCK ||
	    (found.l_pid <= 0 && handle->traits & FS_REMOTE) || fstat(fd, &status))
		return 0;
	enum mapping_state theirs = mapping_of(found.l_pid, status.st_ino);

	if (theirs == MAPPING_UNKNOWN)
		node->checks_faults = true;
	return theirs == MAPPING_WRITABLE ? -EAGAIN : 0;
}

static int take_in_dataset(const struct mount *mount, struct node *node, struct handle *handle,
			   const struct record_lock *wanted, pid_t thread)
{
	struct file_locks *locks = node->locks;
	bool is_shared = wanted->type == F_RDLCK;
	bool shares = is_shared ||
		      record_locks_hold(locks->table,
					&WHOLE_FILE(.owner = wanted->owner, .type = F_RDLCK));
	int error = 0;

	if (locks->is_exclusive)
		return 0;
	if (node->mappable_count && shares &&
	    mapping_of(thread, handle->opened_stamp.inode) != MAPPING_NONE)
		return make_exclusive(mount, node, handle);
	if (!is_shared)
		error = make_carrier_writable(mount, locks, handle);
	else if (node->mappable_count)
		error = check_other_side(node, handle, *wanted);
	return error ?: lock_dataset(locks->carrier, *wanted);
}

int file_locks_set(const struct mount *mount, struct handle *handle,
		   const struct record_lock *wanted, pid_t thread)
{
	struct node *node = handle->node;
	guard_node(node);

	if (!node->locks && wanted->type == F_UNLCK)
		return 0;
	if (!node->locks) {
		node->locks = g_new(struct file_locks, 1);
		*node->locks = (struct file_locks){
			.table = g_array_new(FALSE, FALSE, sizeof(struct record_lock)),
			.carrier = handle,
		};
		handle_hold(handle);
		node->ever_locked = true;
	}
	if (record_locks_conflict(node->locks->table, wanted))
		return -EAGAIN;
	int error =
		wanted->type == F_UNLCK ? 0 : take_in_dataset(mount, node, handle, wanted, thread);

	if (!error)
		record_locks_set(node->locks->table, wanted);
	if (wanted->type == F_UNLCK || !node->locks->table->len)
		settle(mount, node, *wanted);
	return error;
}

int file_locks_test(const struct handle *handle, uint64_t owner, struct flock *range)
{
	struct record_lock wanted = record_lock_from(range, owner);
	struct node *node = handle->node;
	guard_node(node);
	const struct record_lock *inside =
		node->locks ? record_locks_conflict(node->locks->table, &wanted) : NULL;

	if (inside) {
		*range = record_lock_to_flock(inside);
		return 0;
	}
	range->l_pid = 0;
	int error = checked(fcntl(handle_open_fd(node->locks ? node->locks->carrier : handle),
				  F_OFD_GETLK, range));

	range->l_pid = MAX(range->l_pid, 0);
	return error;
}

void file_locks_release(const struct mount *mount, const struct handle *handle)
{
	struct node *node = handle->node;
	guard_node(node);

	if (!node->locks)
		return;
	GArray *table = node->locks->table;

	for (unsigned i = 0; i < table->len;) {
		const struct record_lock *lock = &g_array_index(table, struct record_lock, i++);

		if (lock->handle != handle)
			continue;
		record_locks_set(table, &WHOLE_FILE(.owner = lock->owner, .type = F_UNLCK));
		i = 0;
	}
	settle(mount, node, WHOLE_FILE());
}

bool file_locks_end_writing(struct node *node, const struct record_lock *wanted)
{
	struct record_lock range = *wanted;
	guard_node(node);

	if (!node->locks || wanted->type == F_WRLCK)
		return false;
	range.type = F_WRLCK;
	if (!node->locks->is_exclusive)
		return record_locks_hold(node->locks->table, &range);
	/* Nobody outside gets in while this owner has any lock left. */
	for (unsigned i = 0; i < node->locks->table->len; i++) {
		const struct record_lock *lock =
			&g_array_index(node->locks->table, struct record_lock, i);

		if (lock->owner == range.owner &&
		    (lock->first < range.first || lock->last > range.last))
			return false;
	}
	return wanted->type == F_UNLCK;
}

enum exclusivity file_locks_exclusivity(struct node *node)
{
	guard_node(node);

	if (!node->locks || !node->locks->is_exclusive)
		return NOT_EXCLUSIVE;
	return node->locks->is_fresh ? EXCLUSIVE_AND_FRESH : EXCLUSIVE;
}

void file_locks_note_refresh(struct node *node)
{
	guard_node(node);

	if (node->locks)
		node->locks->is_fresh = node->locks->is_exclusive;
}

int file_locks_make_exclusive(const struct mount *mount, struct handle *handle)
{
	struct node *node = handle->node;
	guard_node(node);

	return !node->locks || node->locks->is_exclusive ? 0 : make_exclusive(mount, node, handle);
}

#include "fs/fuse/files/record_locks.h"

#include <unistd.h>

#define for_each_lock(lock, locks)                                                 \
	for (const struct record_lock *lock = (struct record_lock *)(locks)->data; \
	     (locks)->len && lock < (struct record_lock *)(locks)->data + (locks)->len; lock++)

struct record_lock record_lock_from(const struct flock *range, uint64_t owner)
{
	return (struct record_lock){
		.owner = owner,
		.type = range->l_type,
		.first = range->l_start,
		.last = range->l_len ? range->l_start + (range->l_len - 1) : INT64_MAX,
		.pid = range->l_pid,
	};
}

struct flock record_lock_to_flock(const struct record_lock *lock)
{
	return (struct flock){
		.l_type = lock->type,
		.l_whence = SEEK_SET,
		.l_start = lock->first,
		.l_len = lock->last == INT64_MAX ? 0 : lock->last - lock->first + 1,
		.l_pid = lock->pid,
	};
}

static bool overlap(const struct record_lock *a, const struct record_lock *b)
{
	return a->first <= b->last && b->first <= a->last;
}

static bool adjoin(const struct record_lock *a, const struct record_lock *b)
{
	return a->first - 1 == b->last || b->first - 1 == a->last;
}

const struct record_lock *record_locks_conflict(const GArray *locks,
						const struct record_lock *wanted)
{
	for_each_lock(lock, locks)
		if (lock->owner != wanted->owner && overlap(lock, wanted) &&
		    wanted->type != F_UNLCK && (lock->type == F_WRLCK || wanted->type == F_WRLCK))
			return lock;
	return NULL;
}

bool record_locks_hold(const GArray *locks, const struct record_lock *range)
{
	for_each_lock(lock, locks)
		if (lock->owner == range->owner && lock->type == range->type &&
		    overlap(lock, range))
			return true;
	return false;
}

void record_locks_set(GArray *locks, const struct record_lock *wanted)
{
	struct record_lock merged = *wanted;

	/* From the end, since a removal moves the last entry and the remnants go there. */
	for (unsigned i = locks->len; i--;) {
		struct record_lock old = g_array_index(locks, struct record_lock, i);
		struct record_lock before = old, after = old;
		bool merges = old.type == wanted->type;

		if (old.owner != wanted->owner ||
		    !(overlap(&old, wanted) || (merges && adjoin(&old, wanted))))
			continue;
		g_array_remove_index_fast(locks, i);
		if (merges) {
			merged.first = MIN(merged.first, old.first);
			merged.last = MAX(merged.last, old.last);
			continue;
		}
		if (old.first < wanted->first) {
			before.last = wanted->first - 1;
			g_array_append_val(locks, before);
		}
		if (old.last > wanted->last) {
			after.first = wanted->last + 1;
			g_array_append_val(locks, after);
		}
	}
	if (wanted->type != F_UNLCK)
		g_array_append_val(locks, merged);
}

bool record_locks_find_gap(const GArray *locks, struct record_lock *range)
{
	for (bool has_moved = true; has_moved;) {
		has_moved = false;
		for_each_lock(lock, locks) {
			if (lock->first > range->first || lock->last < range->first)
				continue;
			if (lock->last >= range->last)
				return false;
			range->first = lock->last + 1;
			has_moved = true;
		}
	}
	for_each_lock(lock, locks)
		if (overlap(lock, range))
			range->last = lock->first - 1;
	return true;
}

#include "fs/base/stamp.h"

#include "fs/base/clock.h"

/* Twice the slowest kernel tick, and FAT's resolution for times that are whole seconds. */
#define FINE_TICK_NS (20 * NS_PER_MS)
#define COARSE_TICK_NS (2 * NS_PER_S + FINE_TICK_NS)

struct stamp stamp_of(const struct stat *status)
{
	return (struct stamp){
		.inode = status->st_ino,
		.size_bytes = (uint64_t)status->st_size,
		.mtime_ns = timespec_to_ns(status->st_mtim),
		.ctime_ns = timespec_to_ns(status->st_ctim),
	};
}

bool stamp_is_akin(const struct stamp *a, const struct stamp *b)
{
	return a->inode == b->inode && a->size_bytes == b->size_bytes && a->mtime_ns == b->mtime_ns;
}

bool stamp_equal_but_for_basis(const struct stamp *a, const struct stamp *b)
{
	return stamp_is_akin(a, b) && a->ctime_ns == b->ctime_ns;
}

bool stamp_equal(const struct stamp *a, const struct stamp *b)
{
	return stamp_equal_but_for_basis(a, b) && a->basis == b->basis;
}

int64_t stamp_unsettled_ns(const struct stamp *stamp, int64_t now_ns)
{
	int64_t tick_ns = stamp->ctime_ns % NS_PER_S ? FINE_TICK_NS : COARSE_TICK_NS;

	/* A time far ahead of ours is another clock's, and no wait would settle it. */
	if (stamp->ctime_ns <= now_ns - tick_ns || stamp->ctime_ns > now_ns + COARSE_TICK_NS)
		return 0;
	return stamp->ctime_ns + tick_ns - now_ns;
}

bool stamp_shows_no_write(const struct stamp *before, const struct stamp *after, int64_t now_ns)
{
	return stamp_is_akin(before, after) &&
	       !stamp_unsettled_ns(&(struct stamp){ .ctime_ns = before->mtime_ns }, now_ns);
}

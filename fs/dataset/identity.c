#include "fs/dataset/identity.h"

#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <xxhash.h>

#include "fs/base/clock.h"

/* Linux 6.5: a handle that is only for comparing, which overlayfs can always give. */
#ifndef AT_HANDLE_FID
#define AT_HANDLE_FID 0x200
#endif

static bool digest_handle(int fd, uint64_t *digest)
{
	static atomic_int extra_flags = AT_HANDLE_FID;
	union {
		struct file_handle handle;
		char room[sizeof(struct file_handle) + MAX_HANDLE_SZ];
	} buffer = { .handle.handle_bytes = MAX_HANDLE_SZ };
	int mount_id, flags = extra_flags;
	int failed = name_to_handle_at(fd, "", &buffer.handle, &mount_id, AT_EMPTY_PATH | flags);

	if (failed && errno == EINVAL && flags) {
		failed = name_to_handle_at(fd, "", &buffer.handle, &mount_id, AT_EMPTY_PATH);
		extra_flags = failed ? flags : 0;
	}
	if (!failed)
		*digest = XXH3_64bits(buffer.handle.f_handle, buffer.handle.handle_bytes);
	return !failed;
}

struct identity identity_of(const struct dataset *dataset, int fd, const struct file_status *status)
{
	unsigned traits = status->filesystem.traits;
	struct statx born;
	struct identity identity = {
		.mounting = status->filesystem.mounting,
		.epoch = dataset_epoch(dataset),
		.type = status->stat.st_mode & S_IFMT,
		.is_unique = true,
	};

	if (status->is_mount_root)
		return identity;
	identity.inode = status->stat.st_ino;
	if ((traits & (FS_IMAGE | FS_REMOTE)) == FS_IMAGE ||
	    (traits & FS_GENERATIONS && digest_handle(fd, &identity.generation)))
		return identity;
	identity.is_unique = false;
	identity.generation = status->stat.st_rdev;
	/* The time of birth ticks too slowly to be unique. */
	if (!(traits & (FS_REMOTE | FS_COPIES_UP)) &&
	    !statx(fd, "", AT_EMPTY_PATH, STATX_BTIME, &born) && born.stx_mask & STATX_BTIME)
		identity.generation ^=
			(uint64_t)born.stx_btime.tv_sec * NS_PER_S + born.stx_btime.tv_nsec;
	/* FUSE's handle lasts only while the kernel keeps the inode, as an anchor makes it do. */
	if (traits & FS_REMOTE && S_ISDIR(identity.type))
		digest_handle(fd, &identity.generation);
	return identity;
}

bool identity_equal(const struct identity *a, const struct identity *b)
{
	return a->mounting == b->mounting && a->inode == b->inode &&
	       a->generation == b->generation && a->epoch == b->epoch && a->type == b->type;
}

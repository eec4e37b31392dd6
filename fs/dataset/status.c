/* A file's attributes, and what its times are worth. */
#include <errno.h>
#include <fcntl.h>
#include <sys/sysmacros.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/dataset/dataset.h"

/* Builds that fix their times like 1970, or 1980 where a ZIP file cannot say less. */
#define LATEST_PLACEHOLDER_NS (INT64_C(315705600) * NS_PER_S)

static struct timespec timespec_of(struct statx_timestamp time)
{
	return (struct timespec){ time.tv_sec, time.tv_nsec };
}

static struct stat stat_of(const struct dataset *dataset, const struct statx *found)
{
	dev_t device = makedev(found->stx_dev_major, found->stx_dev_minor);

	return (struct stat){
		.st_dev = device,
		.st_ino = dataset_inode_number(dataset, device, found->stx_ino),
		.st_mode = found->stx_mode,
		.st_nlink = found->stx_nlink,
		.st_uid = found->stx_uid,
		.st_gid = found->stx_gid,
		.st_rdev = makedev(found->stx_rdev_major, found->stx_rdev_minor),
		.st_size = (off_t)found->stx_size,
		.st_blksize = (blksize_t)found->stx_blksize,
		.st_blocks = (blkcnt_t)found->stx_blocks,
		.st_atim = timespec_of(found->stx_atime),
		.st_mtim = timespec_of(found->stx_mtime),
		.st_ctim = timespec_of(found->stx_ctime),
	};
}

/* A running kernel gives a ctime its nanoseconds, so a local one without is an image builder's. */
static bool has_fixed_times(const struct stamp *stamp, unsigned traits)
{
	return traits & FS_IMAGE || MAX(stamp->mtime_ns, stamp->ctime_ns) < LATEST_PLACEHOLDER_NS ||
	       (!(traits & (FS_REMOTE | FS_NO_CTIME)) && stamp->ctime_ns % NS_PER_S == 0);
}

static void judge_times(const struct dataset *dataset, const struct statx *found,
			struct file_status *status)
{
	const struct stamp *stamp = &status->stamp;
	unsigned traits = status->filesystem.traits;
	bool shows_ctime = stamp->ctime_ns && stamp->ctime_ns != stamp->mtime_ns;

	if (has_fixed_times(stamp, traits))
		status->stamp.basis = status->filesystem.mounting;
	if (shows_ctime && traits & FS_MAY_LACK_CTIME)
		filesystems_note_ctime(dataset_filesystems(dataset), found);
	if (!shows_ctime &&
	    (traits & FS_MAY_LACK_CTIME || (traits & FS_REMOTE && stamp->ctime_ns % NS_PER_S == 0)))
		status->filesystem.traits |= FS_NO_CTIME;
}

static int take_status(const struct dataset *dataset, int directory_fd, const char *name, int flags,
		       struct file_status *status)
{
	struct statx found;

	if (statx(directory_fd, name, flags | AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH | AT_NO_AUTOMOUNT,
		  STATX_BASIC_STATS | STATX_MOUNT_IDS, &found) < 0)
		return -errno;
	status->stat = stat_of(dataset, &found);
	status->stamp = stamp_of(&status->stat);
	status->filesystem =
		filesystems_find(dataset_filesystems(dataset), &found, directory_fd, name);
	status->is_mount_root = found.stx_attributes & STATX_ATTR_MOUNT_ROOT;
	judge_times(dataset, &found, status);
	return 0;
}

int dataset_stat_at(const struct dataset *dataset, int directory_fd, const char *name,
		    struct file_status *status)
{
	return take_status(dataset, directory_fd, name, 0, status);
}

int dataset_fstat(const struct dataset *dataset, int fd, struct file_status *status)
{
	return take_status(dataset, fd, "", 0, status);
}

int dataset_fstat_afresh(const struct dataset *dataset, int fd, struct file_status *status)
{
	return take_status(dataset, fd, "", AT_STATX_FORCE_SYNC, status);
}

int dataset_peek(const struct dataset *dataset, int fd, struct file_status *status)
{
	return take_status(dataset, fd, "", AT_STATX_DONT_SYNC, status);
}

int dataset_stat(const struct dataset *dataset, const char *path, struct file_status *status)
{
	auto_fd fd = dataset_open_file(dataset, path, O_PATH);

	return fd < 0 ? fd : dataset_fstat(dataset, fd, status);
}

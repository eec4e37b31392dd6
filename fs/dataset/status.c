/* A file's attributes, and what its times are worth. */
#include <errno.h>
#include <fcntl.h>
#include <sys/sysmacros.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/dataset/open_files.h"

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

/* A ctime that only copies mtime looks like that of a file that was written and then left alone.
 * So where both are possible, each file has to show a later one: a pool can have a branch of each
 * kind. A share that is trusted otherwise may be exporting an image or a cloud bucket, whose times
 * are whole seconds. */
static bool lacks_ctime(const struct file_status *status)
{
	const struct stamp *stamp = &status->stamp;
	unsigned traits = status->filesystem.traits;

	if (!S_ISREG(status->stat.st_mode) || traits & FS_IMAGE)
		return false;
	if (traits & FS_MAY_LACK_CTIME)
		return stamp->ctime_ns <= stamp->mtime_ns;
	return traits & FS_REMOTE && stamp->ctime_ns % NS_PER_S == 0 &&
	       (!stamp->ctime_ns || stamp->ctime_ns == stamp->mtime_ns);
}

static void judge_times(const struct dataset *dataset, struct file_status *status)
{
	unsigned *traits = &status->filesystem.traits;

	if (has_fixed_times(&status->stamp, *traits))
		status->stamp.basis = status->filesystem.mounting;
	if (lacks_ctime(status))
		*traits |= FS_NO_CTIME;
	if (*traits & (FS_NO_CTIME | FS_UNTIMED_STORES) && !dataset_trusts_mtime(dataset))
		*traits |= FS_UNPROVEN;
}

static int take_status(const struct dataset *dataset, int directory_fd, const char *name, int flags,
		       unsigned fields, struct file_status *status)
{
	struct statx found;

	if (statx(directory_fd, name, flags | AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH | AT_NO_AUTOMOUNT,
		  fields | STATX_MOUNT_IDS, &found) < 0)
		return -errno;
	status->stat = stat_of(dataset, &found);
	status->stamp = stamp_of(&status->stat);
	status->filesystem =
		filesystems_find(dataset_filesystems(dataset), &found, directory_fd, name);
	status->is_mount_root = found.stx_attributes & STATX_ATTR_MOUNT_ROOT;
	status->is_automount_point = found.stx_attributes & STATX_ATTR_AUTOMOUNT ||
				     status->filesystem.traits & FS_AUTOMOUNTS;
	judge_times(dataset, status);
	return 0;
}

int dataset_stat_at(const struct dataset *dataset, int directory_fd, const char *name,
		    struct file_status *status)
{
	return take_status(dataset, directory_fd, name, 0, STATX_BASIC_STATS, status);
}

int dataset_fstat(const struct dataset *dataset, int fd, struct file_status *status)
{
	return take_status(dataset, fd, "", 0, STATX_BASIC_STATS, status);
}

int dataset_fstat_afresh(const struct dataset *dataset, int fd, struct file_status *status)
{
	return take_status(dataset, fd, "", AT_STATX_FORCE_SYNC, STATX_BASIC_STATS, status);
}

int dataset_peek(const struct dataset *dataset, int fd, struct file_status *status)
{
	return take_status(dataset, fd, "", AT_STATX_DONT_SYNC, STATX_BASIC_STATS, status);
}

/* Seeking to the end has the kernel ask by the open file, if its attributes have expired. Asking
 * for the access time would cost a share a request after each read; what it has cached comes
 * anyway. */
int dataset_fstat_open(const struct dataset *dataset, int fd, unsigned traits,
		       struct file_status *status)
{
	if (traits & FS_BY_NAME && lseek(fd, 0, SEEK_END) >= 0)
		return dataset_peek(dataset, fd, status);
	return take_status(
		dataset, fd, "", 0,
		traits & FS_REMOTE ? STATX_BASIC_STATS & ~STATX_ATIME : STATX_BASIC_STATS, status);
}

/* The clients that have generations revalidate at an open. The others may only empty their page
 * cache, and would then give new bytes under the old attributes. */
int dataset_fstat_opened(const struct dataset *dataset, int fd, struct file_status *status)
{
	int error = dataset_peek(dataset, fd, status);

	if (error || !(status->filesystem.traits & FS_REMOTE))
		return error;
	if (S_ISREG(status->stat.st_mode) &&
	    !(status->filesystem.traits & (FS_GENERATIONS | FS_IMAGE)))
		return dataset_fstat_afresh(dataset, fd, status);
	return dataset_fstat(dataset, fd, status);
}

int dataset_stat(const struct dataset *dataset, const char *path, struct file_status *status)
{
	auto_fd fd = open_files_duplicate(dataset, path, status);

	if (fd >= 0)
		return 0;
	fd = dataset_open_file(dataset, path, O_PATH);
	return fd < 0 ? fd : dataset_fstat(dataset, fd, status);
}

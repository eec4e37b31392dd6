#include "fs/store/disk.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "fs/base/lock.h"
#include "fs/base/log.h"
#include "fs/store/segment.h"

/* The reserve is a twentieth of the disk, up to a bound. */
enum { RESERVE_PARTS = 20, MAX_RESERVE_BYTES = 1 << 30 };

bool error_means_full(int error)
{
	return error == -ENOSPC || error == -EDQUOT || error == -EFBIG;
}

const char *disk_health_name(enum disk_health health)
{
	static const char *const names[] = { [DISK_OK] = "ok",
					     [DISK_MISSING] = "missing",
					     [DISK_FAILING] = "failing",
					     [DISK_FULL] = "full" };

	return names[health];
}

void disk_report(struct disk *disk, int error)
{
	enum disk_health health = DISK_FAILING;

	if (error_means_full(error))
		health = DISK_FULL;
	else if (disk->fd < 0 || error == -ENOENT || error == -ENODEV || error == -ENOTCONN)
		health = DISK_MISSING;
	if (atomic_exchange(&disk->health, health) != health)
		log_line(LOG_WARNING, "the store at %s is %s: %s", disk->path,
			 disk_health_name(health), g_strerror(-error));
}

bool disk_is_attached(const struct disk *disk)
{
	struct stat held, named;

	return !fstat(disk->fd, &held) && !stat(disk->path, &named) &&
	       held.st_dev == named.st_dev && held.st_ino == named.st_ino;
}

int disk_attach(struct disk *disk, const struct store_owner *owner, int64_t patience_ns,
		struct failure *why)
{
	struct stat status;

	if (g_mkdir_with_parents(disk->path, 0700))
		return fail_errno(why, -errno, "cannot create the store folder %s", disk->path);
	auto_fd fd = open(disk->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	if (fd < 0 || fstat(fd, &status) || (faccessat(fd, ".", W_OK | X_OK, 0) && errno != EROFS))
		return fail_errno(why, -errno, "cannot write to the store folder %s", disk->path);
	/* Some network filesystems cannot lock a folder. Checksums still keep two users safe. */
	if (lock_patiently(fd, patience_ns) == -EWOULDBLOCK)
		return fail(why, -EWOULDBLOCK, "the store folder %s is in use by another mount",
			    disk->path);
	if (owner_claim(owner, disk->path, fd, why))
		return -EBUSY;
	/* Other threads may be using the number, so it stays. */
	if (disk->fd < 0)
		disk->fd = steal_fd(&fd);
	else
		dup3(fd, disk->fd, O_CLOEXEC);
	disk->filesystem = status.st_dev;
	return 0;
}

int disk_open(const struct disk *disk, struct segment_name name, int flags)
{
	int fd = openat(disk->fd, name.text, flags | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK, 0600);

	return fd < 0 ? -errno : fd;
}

void disk_remove(const struct disk *disk, struct segment_name name)
{
	struct stat status;

	if (fstatat(disk->fd, name.text, &status, AT_SYMLINK_NOFOLLOW) || !S_ISREG(status.st_mode))
		return;
	/* Another name for it is somebody's backup. */
	auto_fd fd = status.st_nlink == 1 ? disk_open(disk, name, O_WRONLY) : -1;

	if (!unlinkat(disk->fd, name.text, 0) && fd >= 0 && ftruncate(fd, 0))
		log_line(LOG_INFO, "a segment in %s keeps its space until it is closed",
			 disk->path);
}

struct disk_space disk_space(const struct disk *disk)
{
	struct statvfs status;

	if (fstatvfs(disk->fd, &status))
		return (struct disk_space){ 0 };
	return (struct disk_space){ (uint64_t)status.f_bavail * status.f_frsize,
				    MIN((uint64_t)status.f_blocks * status.f_frsize / RESERVE_PARTS,
					MAX_RESERVE_BYTES) };
}

static int write_and_read_back(int fd)
{
	uint8_t block[SEGMENT_HEADER_BYTES] = { 0 };
	int error = write_fully(fd, block, sizeof(block), 0);

	if (error || fdatasync(fd))
		return error ?: -errno;
	posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
	return read_fully(fd, block, sizeof(block), 0) == sizeof(block) ? 0 : -EIO;
}

/* A crash leaves the file as an orphan. */
int disk_try(const struct disk *disk)
{
	uint64_t id = segment_new_id();
	auto_fd fd = disk_open_segment(disk, id, O_RDWR | O_CREAT | O_EXCL);

	if (fd < 0)
		return fd;
	int error = write_and_read_back(fd);

	disk_remove_segment(disk, id);
	return error;
}

bool disk_segment_is_newer(const struct disk *disk, uint64_t id)
{
	auto_fd fd = disk_open_segment(disk, id, O_RDONLY);
	struct segment_header header;

	return fd >= 0 && segment_read_header(fd, &header) == -EPROTO;
}

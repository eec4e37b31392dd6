#include "fs/dataset/dataset.h"

#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/sysmacros.h>
#include <xxhash.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/log.h"
#include "fs/dataset/beneath.h"
#include "fs/dataset/open_files.h"

struct dataset {
	char *path;
	bool trusts_mtime;
	struct filesystems *filesystems;
	struct open_files *open_files;
	int root_fd; /* other threads may be using the number, so it stays */
	_Atomic dev_t device;
	_Atomic unsigned traits;
	_Atomic uint32_t epoch;
	atomic_bool is_away;

	/* For dataset_follow(), in the mount table's ids: */
	uint64_t mount_id;  /* which cannot be reused while root_fd is on it */
	GHashTable *above;  /* the mounts at or above the path, as last seen */
	GHashTable *hidden; /* those of them that must not pass for the dataset */
};

#define ID_KEY(id) GSIZE_TO_POINTER(id)

/* Brings the two sets up to date. Returns whether the mounts at or above the path have changed. */
static bool note_mounts(struct dataset *dataset, const struct mount_table *table)
{
	g_autoptr(GHashTable) above_before = dataset->above, hidden_before = dataset->hidden;
	bool has_new = false;

	dataset->above = g_hash_table_new(NULL, NULL);
	dataset->hidden = g_hash_table_new(NULL, NULL);
	for_each_mount(entry, table) {
		if (!mount_point_covers(entry->point, dataset->path))
			continue;
		g_hash_table_add(dataset->above, ID_KEY(entry->id));
		has_new |= !g_hash_table_contains(above_before, ID_KEY(entry->id));
		if (g_hash_table_contains(hidden_before, ID_KEY(entry->id)))
			g_hash_table_add(dataset->hidden, ID_KEY(entry->id));
	}
	return has_new || g_hash_table_size(above_before) != g_hash_table_size(dataset->above);
}

/* Asking for "." also proves that the directory may be searched. */
static int open_root(const char *path, struct statx *status)
{
	auto_fd fd = open(path, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);

	if (fd < 0 || statx(fd, ".", 0, STATX_TYPE | STATX_MNT_ID, status) < 0)
		return -errno;
	return steal_fd(&fd);
}

static void note_root(struct dataset *dataset, const struct mount_table *table,
		      const struct statx *status)
{
	struct file_status root = { 0 };

	dataset->device = makedev(status->stx_dev_major, status->stx_dev_minor);
	dataset->mount_id = status->stx_mnt_id;
	dataset_peek(dataset, dataset->root_fd, &root);
	dataset->traits = root.filesystem.traits;
	g_hash_table_remove_all(dataset->hidden);
	for_each_mount(entry, table)
		if (mount_point_covers(entry->point, dataset->path) &&
		    entry->id != dataset->mount_id)
			g_hash_table_add(dataset->hidden, ID_KEY(entry->id));
}

static void go_away(struct dataset *dataset)
{
	auto_fd nothing = open("/dev/null", O_PATH | O_CLOEXEC);

	if (atomic_exchange(&dataset->is_away, true))
		return;
	dup3(nothing, dataset->root_fd, O_CLOEXEC);
	log_line(LOG_WARNING, "the dataset %s is not mounted; waiting for it", dataset->path);
}

int dataset_open(const char *path, bool trusts_mtime, struct dataset **result, struct failure *why)
{
	g_autofree char *canonical = realpath(path, NULL);
	struct statx status = { 0 };
	auto_fd fd = canonical ? open_root(canonical, &status) : -errno;

	if (fd < 0)
		return fail_errno(why, fd, "cannot open the dataset %s", path);
	owned(mount_table) table = mount_table_read();
	struct dataset *dataset = *result = g_new0(struct dataset, 1);

	dataset->path = g_steal_pointer(&canonical);
	dataset->trusts_mtime = trusts_mtime;
	dataset->filesystems = filesystems_new();
	dataset->open_files = open_files_new();
	dataset->root_fd = steal_fd(&fd);
	dataset->above = g_hash_table_new(NULL, NULL);
	dataset->hidden = g_hash_table_new(NULL, NULL);
	note_mounts(dataset, table);
	note_root(dataset, table, &status);

	/* An empty folder that the fstab has a filesystem for is only that one's mount point. */
	g_autoptr(GDir) listing = fstab_has_pending("/etc/fstab", table, dataset->path)
					  ? g_dir_open(dataset->path, 0, NULL)
					  : NULL;

	if (listing && !g_dir_read_name(listing)) {
		g_hash_table_add(dataset->hidden, ID_KEY(dataset->mount_id));
		go_away(dataset);
	}
	return 0;
}

void dataset_close(struct dataset *dataset)
{
	if (!dataset)
		return;
	close(dataset->root_fd);
	filesystems_free(dataset->filesystems);
	open_files_free(dataset->open_files);
	g_hash_table_unref(dataset->above);
	g_hash_table_unref(dataset->hidden);
	g_free(dataset->path);
	g_free(dataset);
}

void dataset_follow(struct dataset *dataset, const struct mount_table *table)
{
	struct statx status = { 0 };

	if (!table->count)
		return;
	filesystems_update(dataset->filesystems, table);
	if (!note_mounts(dataset, table) && !dataset->is_away)
		return;
	auto_fd fd = open_root(dataset->path, &status);

	if (fd >= 0 && status.stx_mnt_id == dataset->mount_id && !dataset->is_away)
		return;
	/* The table lacks the mount that holds a chroot, and one that is newer than the table. */
	if (fd < 0 || g_hash_table_contains(dataset->hidden, ID_KEY(status.stx_mnt_id)) ||
	    !g_hash_table_contains(dataset->above, ID_KEY(status.stx_mnt_id))) {
		go_away(dataset);
		return;
	}
	dup3(fd, dataset->root_fd, O_CLOEXEC);
	note_root(dataset, table, &status);
	open_files_forget(dataset->open_files, "", true);
	dataset->epoch++;
	dataset->is_away = false;
	log_line(LOG_INFO, "following the filesystem that is now mounted at %s", dataset->path);
}

const char *dataset_path(const struct dataset *dataset)
{
	return dataset->path;
}

bool dataset_is_away(const struct dataset *dataset)
{
	return dataset->is_away;
}

uint32_t dataset_epoch(const struct dataset *dataset)
{
	return dataset->epoch;
}

struct open_files *dataset_open_files(const struct dataset *dataset)
{
	return dataset->open_files;
}

unsigned dataset_traits(const struct dataset *dataset)
{
	return dataset->traits;
}

dev_t dataset_device(const struct dataset *dataset)
{
	return dataset->device;
}

int dataset_open_file(const struct dataset *dataset, const char *path, int flags)
{
	int fd = open_beneath(dataset->root_fd, path, flags);

	if (fd == -EPERM && flags & O_NOATIME)
		fd = open_beneath(dataset->root_fd, path, flags & ~O_NOATIME);
	return fd < 0 && dataset->is_away ? -ENOTCONN : fd;
}

/* The dataset's own filesystem keeps its numbers. Those of any other are moved to a far corner of
 * the 64 bits, which needs no table and does not depend on the order in which they are met. */
ino_t dataset_inode_number(const struct dataset *dataset, dev_t device, ino_t inode)
{
	if (device == dataset->device)
		return inode;
	return inode ^ (XXH3_64bits(&device, sizeof(device)) | UINT64_C(1) << 63);
}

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

static int take_status(const struct dataset *dataset, int directory_fd, const char *name, int flags,
		       unsigned fields, struct file_status *status)
{
	struct statx found;

	if (statx(directory_fd, name, flags | AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH | AT_NO_AUTOMOUNT,
		  fields | STATX_MOUNT_IDS, &found) < 0)
		return -errno;
	status->stat = stat_of(dataset, &found);
	status->stamp = stamp_of(&status->stat);
	status->filesystem = filesystems_find(dataset->filesystems, &found, directory_fd, name);
	status->is_mount_root = found.stx_attributes & STATX_ATTR_MOUNT_ROOT;
	status->is_automount_point = found.stx_attributes & STATX_ATTR_AUTOMOUNT ||
				     status->filesystem.traits & FS_AUTOMOUNTS;
	unsigned *traits = &status->filesystem.traits;

	/* An image has the times that its builder chose. A running kernel gives a ctime its
	 * nanoseconds, so a local one without is a builder's too. */
	if (*traits & FS_IMAGE ||
	    MAX(status->stamp.mtime_ns, status->stamp.ctime_ns) < LATEST_PLACEHOLDER_NS ||
	    (!(*traits & (FS_REMOTE | FS_NO_CTIME)) && status->stamp.ctime_ns % NS_PER_S == 0))
		status->stamp.basis = status->filesystem.mounting;
	if (lacks_ctime(status))
		*traits |= FS_NO_CTIME;
	if (*traits & (FS_NO_CTIME | FS_UNTIMED_STORES) && !dataset->trusts_mtime)
		*traits |= FS_UNPROVEN;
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

#include "fs/dataset/dataset.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/sysmacros.h>
#include <xxhash.h>

#include "fs/base/cleanup.h"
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
	uint64_t mount_id; /* which cannot be reused while root_fd is on it */
	GArray *above;	   /* the mounts at or above the path, as last seen */
	GArray *hidden;	   /* those of them that must not pass for the dataset */
};

static GArray *mounts_above(const struct mount_table *table, const char *path)
{
	GArray *ids = g_array_new(FALSE, FALSE, sizeof(uint64_t));

	for_each_mount(entry, table)
		if (mount_point_covers(entry->point, path))
			g_array_append_val(ids, entry->id);
	return ids;
}

static bool has_id(const GArray *ids, uint64_t id)
{
	for (unsigned i = 0; i < ids->len; i++)
		if (g_array_index(ids, uint64_t, i) == id)
			return true;
	return false;
}

static bool has_all_ids(const GArray *ids, const GArray *wanted)
{
	for (unsigned i = 0; i < wanted->len; i++)
		if (!has_id(ids, g_array_index(wanted, uint64_t, i)))
			return false;
	return true;
}

/* Asking for "." also proves that the directory may be searched. */
static int open_root(const char *path, struct statx *status)
{
	auto_fd fd = open(path, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);

	if (fd < 0 || statx(fd, ".", 0, STATX_TYPE | STATX_MNT_ID, status) < 0)
		return -errno;
	return steal_fd(&fd);
}

static void note_root(struct dataset *dataset, const struct statx *status)
{
	struct file_status root;

	dataset->device = makedev(status->stx_dev_major, status->stx_dev_minor);
	dataset->mount_id = status->stx_mnt_id;
	dataset->traits =
		dataset_peek(dataset, dataset->root_fd, &root) ? 0 : root.filesystem.traits;
	g_array_set_size(dataset->hidden, 0);
	for (unsigned i = 0; i < dataset->above->len; i++)
		if (g_array_index(dataset->above, uint64_t, i) != dataset->mount_id)
			g_array_append_val(dataset->hidden,
					   g_array_index(dataset->above, uint64_t, i));
}

static void go_away(struct dataset *dataset)
{
	auto_fd nothing = open("/dev/null", O_PATH | O_CLOEXEC);

	if (atomic_exchange(&dataset->is_away, true))
		return;
	dup3(nothing, dataset->root_fd, O_CLOEXEC);
	log_line(LOG_WARNING, "the dataset %s is not mounted; waiting for it", dataset->path);
}

static bool is_empty(const char *path)
{
	g_autoptr(GDir) listing = g_dir_open(path, 0, NULL);

	return listing && !g_dir_read_name(listing);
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
	dataset->above = mounts_above(table, dataset->path);
	dataset->hidden = g_array_new(FALSE, FALSE, sizeof(uint64_t));
	note_root(dataset, &status);
	if (fstab_has_pending("/etc/fstab", table, dataset->path) && is_empty(dataset->path)) {
		g_array_append_val(dataset->hidden, dataset->mount_id);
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
	g_array_unref(dataset->above);
	g_array_unref(dataset->hidden);
	g_free(dataset->path);
	g_free(dataset);
}

/* Returns whether the mounts at or above the path have changed. */
static bool note_mounts(struct dataset *dataset, const struct mount_table *table)
{
	g_autoptr(GArray) before = dataset->above;

	dataset->above = mounts_above(table, dataset->path);
	for (unsigned i = dataset->hidden->len; i--;)
		if (!has_id(dataset->above, g_array_index(dataset->hidden, uint64_t, i)))
			g_array_remove_index_fast(dataset->hidden, i);
	return before->len != dataset->above->len || !has_all_ids(dataset->above, before);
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
	if (fd < 0 || has_id(dataset->hidden, status.stx_mnt_id) ||
	    !has_id(dataset->above, status.stx_mnt_id)) {
		go_away(dataset);
		return;
	}
	dup3(fd, dataset->root_fd, O_CLOEXEC);
	note_root(dataset, &status);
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

struct filesystems *dataset_filesystems(const struct dataset *dataset)
{
	return dataset->filesystems;
}

struct open_files *dataset_open_files(const struct dataset *dataset)
{
	return dataset->open_files;
}

bool dataset_trusts_mtime(const struct dataset *dataset)
{
	return dataset->trusts_mtime;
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

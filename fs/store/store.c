#include "fs/store/store.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/lock.h"
#include "fs/base/log.h"
#include "fs/store/segment.h"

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

	if (error == -ENOSPC || error == -EDQUOT || error == -EFBIG)
		health = DISK_FULL;
	else if (disk->fd < 0 || error == -ENOENT || error == -ENODEV || error == -ENOTCONN)
		health = DISK_MISSING;
	if (atomic_exchange(&disk->health, health) != health)
		log_line(LOG_WARNING, "the store at %s is %s: %s", disk->path,
			 disk_health_name(health), g_strerror(-error));
}

static bool is_still_attached(const struct disk *disk)
{
	struct stat held, named;

	return !fstat(disk->fd, &held) && !stat(disk->path, &named) &&
	       held.st_dev == named.st_dev && held.st_ino == named.st_ino;
}

static int attach(struct disk *disk, int64_t patience_ns, struct failure *why)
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
	/* Other threads may be using the number, so it stays. */
	if (disk->fd < 0)
		disk->fd = steal_fd(&fd);
	else
		dup3(fd, disk->fd, O_CLOEXEC);
	disk->filesystem = status.st_dev;
	return 0;
}

int store_open(const struct options *options, struct store **result, struct failure *why)
{
	owned(store) store = g_new0(struct store, 1);
	int errors[MAX_STORE_DISKS];
	bool one_works = false;

	for (uint32_t d = 0; options->stores[d]; d++) {
		struct disk *disk = &store->disks[store->disk_count++];

		disk->path = options->stores[d];
		disk->size_limit_bytes = options->store_size_bytes[d];
		disk->fd = -1;
		errors[d] = attach(disk, NS_PER_S, why);
		if (errors[d] == -EWOULDBLOCK)
			return -EBUSY;
		one_works |= !errors[d];
		if (!one_works && !options->stores[d + 1])
			return errors[d];
	}
	for (uint32_t d = 0; d < store->disk_count; d++)
		if (errors[d])
			disk_report(&store->disks[d], errors[d]);
	*result = g_steal_pointer(&store);
	return 0;
}

void store_free(struct store *store)
{
	for (uint32_t d = 0; d < store->disk_count; d++)
		if (store->disks[d].fd >= 0)
			close(store->disks[d].fd);
	g_free(store);
}

void store_refresh(struct store *store)
{
	for (struct disk *disk = store->disks; disk < store->disks + store->disk_count; disk++) {
		int error = is_still_attached(disk) ? 0 : attach(disk, 0, NULL);

		if (error)
			disk_report(disk, error == -EWOULDBLOCK ? error : -ENOENT);
		else
			disk->health = DISK_OK;
	}
}

static void list_disk(struct store *store, uint32_t d, bool with_bytes, GArray *files)
{
	struct disk *disk = &store->disks[d];
	auto_fd fd = openat(disk->fd, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	DIR *folder = fd < 0 ? NULL : fdopendir(fd);

	if (!folder)
		return;
	steal_fd(&fd);
	for (struct dirent *entry; (entry = readdir(folder));) {
		struct segment_file file = { .disk = d };
		struct stat status;

		if (!segment_parse_name(entry->d_name, &file.id))
			continue;
		if (with_bytes && !fstatat(disk->fd, entry->d_name, &status, AT_SYMLINK_NOFOLLOW))
			file.bytes = (uint64_t)MAX(status.st_size, status.st_blocks * 512);
		g_array_append_val(files, file);
	}
	closedir(folder);
}

GArray *store_list(struct store *store, bool with_bytes)
{
	GArray *files = g_array_new(FALSE, FALSE, sizeof(struct segment_file));

	for (uint32_t d = 0; d < store->disk_count; d++)
		if (store->disks[d].health != DISK_MISSING)
			list_disk(store, d, with_bytes, files);
	return files;
}

int disk_open_segment(const struct disk *disk, uint64_t id, int flags)
{
	int fd = openat(disk->fd, segment_name(id).text,
			flags | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK, 0600);

	return fd < 0 ? -errno : fd;
}

void disk_remove_segment(const struct disk *disk, uint64_t id)
{
	auto_fd fd = disk_open_segment(disk, id, O_WRONLY);
	struct stat status;

	/* Another name for it is somebody's backup. */
	if (!unlinkat(disk->fd, segment_name(id).text, 0) && !fstat(fd, &status) &&
	    !status.st_nlink && ftruncate(fd, 0))
		log_line(LOG_INFO, "a segment in %s keeps its space until it is closed",
			 disk->path);
}

static bool is_newer(const struct disk *disk, uint64_t id)
{
	auto_fd fd = disk_open_segment(disk, id, O_RDONLY);
	struct segment_header header;

	return fd >= 0 && segment_read_header(fd, &header) == -EPROTO;
}

int store_sweep(struct store *store, bool (*keeps)(void *context, uint64_t id, uint32_t disk),
		void *context, struct failure *why)
{
	g_autoptr(GArray) files = store_list(store, false);
	struct segment_file *file = (struct segment_file *)files->data;
	uint32_t debris_count = 0;

	for (uint32_t i = 0; i < files->len; i++) {
		const struct disk *disk = &store->disks[file[i].disk];

		if (keeps(context, file[i].id, file[i].disk))
			continue;
		if (is_newer(disk, file[i].id))
			return fail(why, -EPROTO,
				    "the store at %s has a newer format than this huddlefs knows: "
				    "upgrade huddlefs",
				    disk->path);
		file[debris_count++] = file[i];
	}
	for (uint32_t i = 0; i < debris_count; i++)
		disk_remove_segment(&store->disks[file[i].disk], file[i].id);
	return 0;
}

uint64_t disk_free_bytes(const struct disk *disk)
{
	struct statvfs status;

	return fstatvfs(disk->fd, &status) ? 0 : (uint64_t)status.f_bavail * status.f_frsize;
}

#include "fs/store/segments/disks.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/io.h"
#include "fs/base/log.h"
#include "fs/dataset/source.h"

/* The reserve is a twentieth of the disk, up to a bound. */
enum { RESERVE_PARTS = 20, MAX_RESERVE_BYTES = 1 << 30 };
/* With less free space than this, a disk has to prove that it can be written. */
enum { NEARLY_FULL_BYTES = 1 << 20 };

static bool error_means_full(int error)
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

/* Creates, opens and locks the folder. Fails with -EWOULDBLOCK if another mount has it, and with
 * -EBUSY if it is another state's. */
static int disk_attach(struct disk *disk, const struct store_owner *owner, int64_t patience_ns,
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

void disks_report_write(struct disks *disks, uint32_t disk, int error)
{
	disks->errors++;
	if (!error_is_shortage(error))
		disk_report(&disks->at[disk], error);
}

int disks_open(struct disks *disks, const struct options *options, GHashTable *known_ids,
	       struct failure *why)
{
	int errors[MAX_STORE_DISKS] = { 0 };
	bool one_works = false;

	disks->owner = (struct store_owner){ options->state, known_ids };
	disks->draft_ids = g_array_new(FALSE, FALSE, sizeof(uint64_t));
	for (uint32_t d = 0; options->stores[d]; d++) {
		struct disk *disk = &disks->at[disks->count++];

		disk->path = options->stores[d];
		disk->size_limit_bytes = options->store_size_bytes[d];
		disk->fd = -1;
		errors[d] = disk_attach(disk, &disks->owner, NS_PER_S, why);
		if (errors[d] == -EWOULDBLOCK || errors[d] == -EBUSY)
			return -EBUSY;
		one_works |= !errors[d] || error_means_full(errors[d]);
		if (!one_works && !options->stores[d + 1])
			return errors[d];
	}
	for (uint32_t d = 0; d < disks->count; d++)
		if (errors[d])
			disk_report(&disks->at[d], errors[d]);
	return 0;
}

void disks_close(struct disks *disks)
{
	for (uint32_t d = 0; d < disks->count; d++)
		clear_fd(&(int){ disks->at[d].fd });
	g_clear_pointer(&disks->owner.known_ids, g_hash_table_unref);
	g_clear_pointer(&disks->draft_ids, g_array_unref);
}

static void list_disk(struct disks *disks, uint32_t d, const char *prefix, bool with_bytes,
		      GArray *files)
{
	struct disk *disk = &disks->at[d];
	auto_fd fd = openat(disk->fd, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	DIR *folder = fd < 0 ? NULL : fdopendir(fd);

	if (!folder)
		return;
	steal_fd(&fd);
	for (struct dirent *entry; (entry = readdir(folder));) {
		struct segment_file file = { .disk = d };
		struct stat status;

		if ((entry->d_type != DT_REG && entry->d_type != DT_UNKNOWN) ||
		    !segment_parse_name(prefix, entry->d_name, &file.id))
			continue;
		if (with_bytes && !fstatat(disk->fd, entry->d_name, &status, AT_SYMLINK_NOFOLLOW)) {
			file.size_bytes = (uint64_t)status.st_size;
			file.bytes = (uint64_t)MAX(status.st_size, status.st_blocks * 512);
		}
		g_array_append_val(files, file);
	}
	closedir(folder);
}

GArray *disks_list(struct disks *disks, const char *prefix, bool with_bytes)
{
	GArray *files = g_array_new(FALSE, FALSE, sizeof(struct segment_file));

	for (uint32_t d = 0; d < disks->count; d++)
		if (disks->at[d].health != DISK_MISSING)
			list_disk(disks, d, prefix, with_bytes, files);
	return files;
}

/* Writes a small file, reads it back and deletes it. A crash leaves the file as an orphan. */
static int try_writing(const struct disk *disk)
{
	struct segment_name name = segment_name(segment_new_id());
	auto_fd fd = disk_open(disk, name, O_RDWR | O_CREAT | O_EXCL);
	uint8_t block[SEGMENT_HEADER_BYTES] = { 0 };

	if (fd < 0)
		return fd;
	int error = write_fully(fd, block, sizeof(block), 0) ?: fdatasync(fd) ? -errno : 0;

	posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
	if (!error && read_fully(fd, block, sizeof(block), 0) != sizeof(block))
		error = -EIO;
	disk_remove(disk, name);
	return error;
}

/* Returns the error that stands for the disk's health. */
static int examine(struct disks *disks, uint32_t d)
{
	struct disk *disk = &disks->at[d];
	g_autoptr(GArray) files = g_array_new(FALSE, FALSE, sizeof(struct segment_file));
	struct stat held, named;
	bool is_attached = !fstat(disk->fd, &held) && !stat(disk->path, &named) &&
			   held.st_dev == named.st_dev && held.st_ino == named.st_ino;
	int error = is_attached ? 0 : disk_attach(disk, &disks->owner, 0, NULL);

	if (error)
		return error == -EWOULDBLOCK || error == -EBUSY || error_means_full(error)
			       ? error
			       : -ENOENT;
	if (disk->health == DISK_OK && disk_space(disk).free_bytes >= NEARLY_FULL_BYTES)
		return 0;
	error = try_writing(disk);
	list_disk(disks, d, SEGMENT_NAME_PREFIX, false, files);
	/* Where there are segments, a rewrite can make room. */
	return error_means_full(error) && (files->len || disk->log_bytes) ? 0 : error;
}

void disks_refresh(struct disks *disks)
{
	for (uint32_t d = 0; d < disks->count; d++) {
		int error = examine(disks, d);

		if (error)
			disk_report(&disks->at[d], error);
		else
			disks->at[d].health = DISK_OK;
	}
}

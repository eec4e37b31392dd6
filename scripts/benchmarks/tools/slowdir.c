/* A folder with the timing of a slow disk, for where there is no root to set up a loop device.
 *
 * Each file lies in one piece, and the kernel caches and reads ahead as it does on a real
 * filesystem. Only reads and writes cost time: names and attributes are free. A new mount is cold.
 * It has the operations that a dataset's reader and a store need, and no others. */
#include <dirent.h>
#include <err.h>
#include <fuse.h>
#include <stdio.h>
#include <sys/prctl.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/io.h"
#include "scripts/benchmarks/tools/timing.h"
#include "scripts/benchmarks/tools/tool.h"

/* Files lie 256 MiB apart, by inode number, in the first 16 GiB of the disk. */
enum { FILE_SLOTS = 64, SLOT_BYTES = 1 << 28 };

static struct disk_timing timing;
static int root_fd;

static const char *relative(const char *path)
{
	return path[1] ? path + 1 : ".";
}

static int error_of(int result)
{
	return result < 0 ? -errno : 0;
}

static void transfer(int fd, off_t offset, size_t size, bool writing)
{
	struct stat status = { 0 };

	fstat(fd, &status);
	uint64_t place = status.st_ino % FILE_SLOTS * SLOT_BYTES + (uint64_t)offset;

	timing_wait(timing_book(&timing, monotonic_ns(), place, size, writing));
}

static void *on_init(G_GNUC_UNUSED struct fuse_conn_info *connection, struct fuse_config *config)
{
	config->use_ino = 1;
	config->kernel_cache = 1;
	config->hard_remove = 1;
	return NULL;
}

static int on_getattr(const char *path, struct stat *status, struct fuse_file_info *file)
{
	if (file)
		return error_of(fstat((int)file->fh, status));
	return error_of(fstatat(root_fd, relative(path), status, AT_SYMLINK_NOFOLLOW));
}

static int on_statfs(G_GNUC_UNUSED const char *path, struct statvfs *status)
{
	return error_of(fstatvfs(root_fd, status));
}

static int on_readdir(const char *path, void *buffer, fuse_fill_dir_t fill,
		      G_GNUC_UNUSED off_t offset, G_GNUC_UNUSED struct fuse_file_info *file,
		      G_GNUC_UNUSED enum fuse_readdir_flags flags)
{
	struct dirent **entries;
	int count = scandirat(root_fd, relative(path), &entries, NULL, NULL);

	if (count < 0)
		return -errno;
	for (int i = 0; i < count; i++) {
		fill(buffer, entries[i]->d_name, NULL, 0, 0);
		free(entries[i]);
	}
	free(entries);
	return 0;
}

static int on_mkdir(const char *path, mode_t mode)
{
	return error_of(mkdirat(root_fd, relative(path), mode));
}

static int on_unlink(const char *path)
{
	return error_of(unlinkat(root_fd, relative(path), 0));
}

static int on_rename(const char *from, const char *to, unsigned int flags)
{
	return error_of(renameat2(root_fd, relative(from), root_fd, relative(to), flags));
}

static int on_create(const char *path, mode_t mode, struct fuse_file_info *file)
{
	int fd = openat(root_fd, relative(path), file->flags & ~O_DIRECT, mode);

	file->fh = (uint64_t)fd;
	return error_of(fd);
}

static int on_open(const char *path, struct fuse_file_info *file)
{
	return on_create(path, 0, file);
}

static int on_release(G_GNUC_UNUSED const char *path, struct fuse_file_info *file)
{
	return error_of(close((int)file->fh));
}

static int on_read(G_GNUC_UNUSED const char *path, char *data, size_t size, off_t offset,
		   struct fuse_file_info *file)
{
	transfer((int)file->fh, offset, size, false);
	return (int)read_fully((int)file->fh, data, size, (uint64_t)offset);
}

static int on_write(G_GNUC_UNUSED const char *path, const char *data, size_t size, off_t offset,
		    struct fuse_file_info *file)
{
	int error = write_fully((int)file->fh, data, size, (uint64_t)offset);

	transfer((int)file->fh, offset, size, true);
	return error ? error : (int)size;
}

static int on_truncate(G_GNUC_UNUSED const char *path, off_t size, struct fuse_file_info *file)
{
	return file ? error_of(ftruncate((int)file->fh, size)) : -EOPNOTSUPP;
}

static int on_fallocate(G_GNUC_UNUSED const char *path, int mode, off_t offset, off_t size,
			struct fuse_file_info *file)
{
	return error_of(fallocate((int)file->fh, mode, offset, size));
}

int main(int argc, char **argv)
{
	static const struct fuse_operations operations = {
		.init = on_init,
		.getattr = on_getattr,
		.statfs = on_statfs,
		.readdir = on_readdir,
		.mkdir = on_mkdir,
		.unlink = on_unlink,
		.rename = on_rename,
		.create = on_create,
		.open = on_open,
		.release = on_release,
		.read = on_read,
		.write = on_write,
		.truncate = on_truncate,
		.fallocate = on_fallocate,
	};

	if (argc != 4 || timing_reset(&timing, argv[1]))
		exit_with_usage("usage: slowdir off|hdd|cloud DIR MOUNTPOINT\n");
	root_fd = open(argv[2], O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (root_fd < 0)
		err(1, "%s", argv[2]);
	prctl(PR_SET_TIMERSLACK, NS_PER_US);

	char *words[] = { argv[0], argv[3], NULL };

	return fuse_main(2, words, &operations, NULL);
}

#include "tests/mount/operations.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <xxhash.h>

#include "fs/base/cleanup.h"
#include "tests/support/files.h"

enum { MAX_OFFSET = 200000, MAX_LENGTH = 70000, VIEWS = 6, READS_IN_VIEW = 8 };

/* An operation's arguments. Each uses those that it needs. */
struct step {
	int root;
	int *slot, fd, other_fd;
	char path[32], other_path[32];
	off_t offset;
	size_t length;
	uint64_t dice;
};

static char buffer[MAX_LENGTH];

static uint64_t roll(uint64_t *dice, uint64_t sides)
{
	*dice = XXH3_64bits(dice, sizeof(*dice));
	return *dice % sides;
}

static int64_t outcome(int64_t result)
{
	return result < 0 ? -errno : result;
}

static int64_t digest(const void *data, ssize_t count)
{
	return count < 0 ? -errno : (int64_t)(XXH3_64bits(data, count) >> 1);
}

static void scribble(char *data, struct step *step)
{
	for (size_t i = 0; i < step->length; i++)
		data[i] = (char)(step->dice * (i + 1) >> 56);
}

static int64_t do_open(struct step *step)
{
	static const int flags[] = { O_RDONLY,		 O_RDWR,
				     O_RDWR | O_CREAT,	 O_RDWR | O_CREAT | O_EXCL,
				     O_WRONLY | O_CREAT, O_RDWR | O_CREAT | O_TRUNC,
				     O_RDWR | O_APPEND };
	int fd =
		openat(step->root, step->path, flags[roll(&step->dice, G_N_ELEMENTS(flags))], 0644);
	struct stat status;

	if (fd < 0)
		return -errno;
	if (!fstat(fd, &status) && S_ISDIR(status.st_mode))
		return close(fd);
	clear_fd(step->slot);
	*step->slot = fd;
	return 0;
}

static int64_t do_read(struct step *step)
{
	if (roll(&step->dice, 2))
		posix_fadvise(step->fd, 0, 0, POSIX_FADV_DONTNEED);
	return digest(buffer, pread(step->fd, buffer, step->length, step->offset));
}

static int64_t do_write(struct step *step)
{
	scribble(buffer, step);
	return outcome(pwrite(step->fd, buffer, step->length, step->offset));
}

static int64_t do_map(struct step *step)
{
	bool writes = roll(&step->dice, 2);
	size_t size = step->offset + step->length;
	struct stat status;

	if (fstat(step->fd, &status) || (size_t)status.st_size < size)
		return 0;
	char *map = mmap(NULL, size, PROT_READ | writes * PROT_WRITE, MAP_SHARED, step->fd, 0);

	if (map == MAP_FAILED)
		return -errno;
	int64_t seen = digest(map + step->offset, step->length);

	if (writes)
		scribble(map + step->offset, step);
	munmap(map, size);
	return seen;
}

static int64_t do_truncate(struct step *step)
{
	return outcome(ftruncate(step->fd, step->offset));
}

static int64_t do_fallocate(struct step *step)
{
	int mode = roll(&step->dice, 2) ? FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE : 0;

	return outcome(fallocate(step->fd, mode, step->offset, step->length));
}

static int64_t do_copy(struct step *step)
{
	off_t to = roll(&step->dice, MAX_OFFSET);

	return outcome(
		copy_file_range(step->fd, &step->offset, step->other_fd, &to, step->length, 0));
}

static int64_t do_stat(struct step *step)
{
	struct stat status;

	if (roll(&step->dice, 2) ? fstat(step->fd, &status)
				 : fstatat(step->root, step->path, &status, AT_SYMLINK_NOFOLLOW))
		return -errno;
	int64_t seen[] = { status.st_mode, status.st_nlink,
			   S_ISDIR(status.st_mode) ? 0 : status.st_size };

	return digest(seen, sizeof(seen));
}

static int64_t do_chmod(struct step *step)
{
	return outcome(fchmodat(step->root, step->path, 0700 | roll(&step->dice, 0100), 0));
}

static int64_t do_xattr(struct step *step)
{
	if (roll(&step->dice, 2))
		return digest(buffer, fgetxattr(step->fd, "user.a", buffer, 64));
	return outcome(fsetxattr(step->fd, "user.a", step->path, strlen(step->path), 0));
}

static int64_t do_rename(struct step *step)
{
	static const unsigned flags[] = { 0, 0, RENAME_NOREPLACE, RENAME_EXCHANGE };

	return outcome(renameat2(step->root, step->path, step->root, step->other_path,
				 flags[roll(&step->dice, G_N_ELEMENTS(flags))]));
}

/* A symbolic link leads to a sibling, so that nothing leads out. */
static int64_t do_link(struct step *step)
{
	if (roll(&step->dice, 4))
		return outcome(linkat(step->root, step->path, step->root, step->other_path, 0));
	return outcome(symlinkat(strrchr(step->path, '/') + 1, step->root, step->other_path));
}

static int64_t do_mkdir(struct step *step)
{
	return outcome(mkdirat(step->root, step->path, 0755));
}

static int64_t do_remove(struct step *step)
{
	return outcome(unlinkat(step->root, step->path, roll(&step->dice, 2) * AT_REMOVEDIR));
}

static int64_t do_list(struct step *step)
{
	int fd = openat(step->root, step->path, O_RDONLY | O_DIRECTORY);
	int64_t seen = 0;

	if (fd < 0)
		return -errno;
	DIR *folder = fdopendir(fd);

	for (struct dirent *entry; (entry = readdir(folder));)
		seen ^= digest(entry->d_name, strlen(entry->d_name)) >> entry->d_type;
	closedir(folder);
	return seen;
}

static int open_scene(struct step *step, uint64_t *dice, int flags)
{
	g_autofree char *path = g_strdup_printf("scene/%d", (int)roll(dice, SCENE_FILES));

	return must(openat(step->root, path, flags));
}

static int64_t do_view(struct step *step)
{
	uint64_t view = roll(&step->dice, VIEWS);
	int64_t seen = 0;

	for (int i = 0; i < READS_IN_VIEW; i++) {
		auto_fd fd = open_scene(step, &view, O_RDONLY);
		off_t offset = roll(&view, SCENE_FILE_BYTES);

		posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
		seen ^= digest(buffer, must(pread(fd, buffer, 8192, offset)));
	}
	return seen;
}

/* Changes what a view reads first, or swaps that file with another. */
static int64_t do_edit(struct step *step)
{
	uint64_t view = roll(&step->dice, VIEWS);
	auto_fd fd = open_scene(step, &view, O_WRONLY);

	if (!roll(&step->dice, 4))
		return outcome(
			renameat2(step->root, "scene/0", step->root, "scene/1", RENAME_EXCHANGE));
	return outcome(pwrite(fd, &step->dice, sizeof(step->dice), roll(&view, SCENE_FILE_BYTES)));
}

static const struct operation {
	const char *name;
	int64_t (*play)(struct step *step);
	unsigned per_mille;
} operations[] = {
	{ "open", do_open, 160 },	 { "read", do_read, 130 },
	{ "write", do_write, 100 },	 { "map", do_map, 50 },
	{ "truncate", do_truncate, 30 }, { "fallocate", do_fallocate, 20 },
	{ "copy", do_copy, 20 },	 { "stat", do_stat, 90 },
	{ "chmod", do_chmod, 20 },	 { "xattr", do_xattr, 30 },
	{ "rename", do_rename, 90 },	 { "link", do_link, 40 },
	{ "mkdir", do_mkdir, 40 },	 { "remove", do_remove, 110 },
	{ "list", do_list, 30 },	 { "view", do_view, 38 },
	{ "edit", do_edit, 2 },
};

static void choose_path(char *path, uint64_t *dice)
{
	path = stpcpy(path, ".");
	for (uint64_t depth = roll(dice, 5) / 2 + 1; depth; depth--)
		path += sprintf(path, "/%c", 'a' + (int)roll(dice, 4));
}

int64_t operation_play(struct side *side, uint64_t seed, const char **name)
{
	const struct operation *operation = operations;
	struct step step = { .root = side->root_fd, .dice = seed };

	for (uint64_t pick = roll(&step.dice, 1000); pick >= operation->per_mille; operation++)
		pick -= operation->per_mille;
	step.slot = &side->fds[roll(&step.dice, SLOTS)];
	step.fd = *step.slot;
	step.other_fd = side->fds[roll(&step.dice, SLOTS)];
	choose_path(step.path, &step.dice);
	choose_path(step.other_path, &step.dice);
	step.offset = roll(&step.dice, MAX_OFFSET);
	step.length = 1 + roll(&step.dice, roll(&step.dice, 2) ? MAX_LENGTH : 100);
	*name = operation->name;
	return operation->play(&step);
}

void scene_create(const char *folder)
{
	for (int i = 0; i < SCENE_FILES; i++) {
		g_autofree char *path = g_strdup_printf("%s/scene/%d", folder, i);

		file_fill(path, SCENE_FILE_BYTES, i);
	}
}

void side_open(struct side *side, const char *folder)
{
	side->root_fd = must(open(folder, O_PATH));
	memset(side->fds, -1, sizeof(side->fds));
}

void side_close(struct side *side)
{
	close(side->root_fd);
	for (int i = 0; i < SLOTS; i++)
		clear_fd(&side->fds[i]);
}

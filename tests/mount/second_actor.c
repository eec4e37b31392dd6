#include "tests/mount/second_actor.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "fs/base/thread.h"
#include "tests/support/rig.h"

/* The last folder is only read, so that the store has something that lasts. */
enum { FOLDERS = 5, NAMES = 6, PATHS = FOLDERS * NAMES, CHANGED_PATHS = PATHS - NAMES, HELD = 4 };

/* Each word of a file is its number << 32 | its version, but for one that the writes go to. */
enum { WORDS_IN_FILE = 2048, WORD_BYTES = 8, MARK_OFFSET = WORDS_IN_FILE * WORD_BYTES };

#define STILL INT64_MAX

struct file {
	bool is_symlink, was_linked;
	GArray *ended_ns; /* of each version but the latest */
};

struct binding {
	uint32_t file; /* 0 for none */
	int64_t until_ns;
};

struct actors {
	struct stage stage;
	int mount_fd, dataset_fd, truth_fd;
	GRand *front, *back;
	_Atomic long front_count, back_count;
	long back_goal;
	struct {
		int fd;
		uint32_t file;
	} held[HELD];

	struct mutex lock; /* over the model, and over each change */
	GArray *files;
	GArray *bindings[PATHS]; /* oldest first */
};

struct name {
	char text[16];
};

static struct name folder_name(unsigned folder)
{
	struct name name;

	snprintf(name.text, sizeof(name.text), "d%u", folder);
	return name;
}

static struct name path_name(unsigned path)
{
	struct name name;

	snprintf(name.text, sizeof(name.text), "d%u/%u", path / NAMES, path % NAMES);
	return name;
}

static struct file *file_at(struct actors *actors, uint32_t file)
{
	return &g_array_index(actors->files, struct file, file);
}

static struct binding *binding_at(struct actors *actors, unsigned path, unsigned age)
{
	GArray *bindings = actors->bindings[path];

	return &g_array_index(bindings, struct binding, bindings->len - 1 - age);
}

static uint32_t file_of(struct actors *actors, unsigned path)
{
	return binding_at(actors, path, 0)->file;
}

static void bind_path(struct actors *actors, unsigned path, uint32_t file)
{
	binding_at(actors, path, 0)->until_ns = monotonic_ns();
	g_array_append_vals(actors->bindings[path], &(struct binding){ file, STILL }, 1);
}

static bool has_named(struct actors *actors, unsigned path, uint32_t file, int64_t since_ns)
{
	for (unsigned age = 0; age < actors->bindings[path]->len &&
			       binding_at(actors, path, age)->until_ns >= since_ns;
	     age++)
		if (binding_at(actors, path, age)->file == file)
			return true;
	return false;
}

/* Behind the back. */

static void write_version(int fd, uint32_t file, uint32_t version)
{
	uint64_t words[WORDS_IN_FILE];

	for (size_t i = 0; i < WORDS_IN_FILE; i++)
		words[i] = (uint64_t)file << 32 | version;
	must(write_fully(fd, words, sizeof(words), 0));
}

static uint32_t make_file(struct actors *actors, const char *name, bool is_symlink)
{
	uint32_t file = actors->files->len;
	g_autofree char *target = g_strdup_printf("%u", file);

	g_array_append_vals(actors->files,
			    &(struct file){ is_symlink, false, g_array_new(false, false, 8) }, 1);
	if (is_symlink) {
		must(symlinkat(target, actors->dataset_fd, name));
		return file;
	}
	auto_fd fd = must(openat(actors->dataset_fd, name, O_WRONLY | O_CREAT | O_EXCL, 0644));

	must(ftruncate(fd, MARK_OFFSET + WORD_BYTES));
	write_version(fd, file, 0);
	return file;
}

static void move(struct actors *actors, const char *from, const char *to)
{
	must(renameat(actors->dataset_fd, from, actors->dataset_fd, to));
}

static void replace(struct actors *actors, unsigned path, bool is_symlink)
{
	uint32_t file = make_file(actors, "new", is_symlink);

	move(actors, "new", path_name(path).text);
	bind_path(actors, path, file);
}

static void remove_path(struct actors *actors, unsigned path)
{
	if (file_of(actors, path))
		must(unlinkat(actors->dataset_fd, path_name(path).text, 0));
	bind_path(actors, path, 0);
}

static void rename_or_link(struct actors *actors, unsigned from, unsigned to, bool links)
{
	uint32_t file = file_of(actors, from);

	if (!file || file == file_of(actors, to) || (links && file_at(actors, file)->is_symlink))
		return;
	if (links)
		must(linkat(actors->dataset_fd, path_name(from).text, actors->dataset_fd, "new",
			    0));
	move(actors, links ? "new" : path_name(from).text, path_name(to).text);
	file_at(actors, file)->was_linked |= links;
	bind_path(actors, to, file);
	if (!links)
		bind_path(actors, from, 0);
}

static void overwrite(struct actors *actors, unsigned path)
{
	uint32_t number = file_of(actors, path);
	struct file *file = file_at(actors, number);
	struct stat before;

	if (!number || file->is_symlink || (file->was_linked && actors->stage.is_share))
		return;
	auto_fd fd = must(openat(actors->dataset_fd, path_name(path).text, O_WRONLY));

	must(fstat(fd, &before));
	write_version(fd, number, file->ended_ns->len + 1);
	if (!actors->stage.is_share)
		must(futimens(fd, (struct timespec[]){ before.st_atim, before.st_mtim }));
	clear_fd(&fd);
	g_array_append_vals(file->ended_ns, &(int64_t){ monotonic_ns() }, 1);
}

/* A share keeps a removed file that is open under a hidden name, and so keeps the folder. */
static void recreate_folder(struct actors *actors, unsigned folder)
{
	for (unsigned path = folder * NAMES; path < (folder + 1) * NAMES; path++)
		remove_path(actors, path);
	if (!unlinkat(actors->dataset_fd, folder_name(folder).text, AT_REMOVEDIR))
		must(mkdirat(actors->dataset_fd, folder_name(folder).text, 0755));
	for (unsigned path = folder * NAMES; path < (folder + 1) * NAMES; path++)
		replace(actors, path, false);
}

static void swap_folders(struct actors *actors, unsigned a, unsigned b)
{
	if (a == b)
		return;
	move(actors, folder_name(a).text, "aside");
	move(actors, folder_name(b).text, folder_name(a).text);
	move(actors, "aside", folder_name(b).text);
	for (unsigned name = 0; name < NAMES; name++) {
		uint32_t file = file_of(actors, a * NAMES + name);

		bind_path(actors, a * NAMES + name, file_of(actors, b * NAMES + name));
		bind_path(actors, b * NAMES + name, file);
	}
}

static void change(struct actors *actors)
{
	unsigned path = g_rand_int_range(actors->back, 0, CHANGED_PATHS);
	unsigned other = g_rand_int_range(actors->back, 0, CHANGED_PATHS);
	int choice = g_rand_int_range(actors->back, 0, 100);
	guard(&actors->lock);

	if (choice < 50)
		replace(actors, path, choice < 5);
	else if (choice < 70)
		rename_or_link(actors, path, other, choice < 60);
	else if (choice < 76)
		remove_path(actors, path);
	else if (choice < 96)
		overwrite(actors, path);
	else if (choice < 98)
		recreate_folder(actors, path / NAMES);
	else
		swap_folders(actors, path / NAMES, other / NAMES);
	/* The kernel remembers a missing name for thousands of operations. */
	if (!file_of(actors, path) && choice % 8)
		replace(actors, path, false);
}

static void *act_behind(void *context)
{
	struct actors *actors = context;

	while (actors->back_count < actors->back_goal) {
		if (3 * actors->back_count > actors->front_count) {
			sleep_ns(20 * NS_PER_US);
			continue;
		}
		change(actors);
		actors->back_count++;
	}
	return NULL;
}

/* Through the mount. Each takes the time before which nothing that it sees may have ended. */

#define verify(actors, condition, format, ...)                                                  \
	do {                                                                                    \
		if (!(condition))                                                               \
			cr_assert_fail("seed %u, operation %ld: " format, (actors)->stage.seed, \
				       (long)(actors)->front_count, __VA_ARGS__);               \
	} while (0)

/* The name has gone, or changed its type, before the call or during it. */
static bool is_missed(struct actors *actors, ssize_t result)
{
	int error = result < 0 ? errno : 0;

	verify(actors,
	       !error || error == ENOENT || error == ESTALE || error == ELOOP || error == EINVAL ||
		       (actors->stage.is_share && (error == EPERM || error == EIO)),
	       "%s", strerror(error));
	return error;
}

static int open_path(struct actors *actors, unsigned path, int flags)
{
	int fd = openat(actors->mount_fd, path_name(path).text, flags | O_NOFOLLOW);

	if (is_missed(actors, fd))
		verify(actors, path < CHANGED_PATHS, "%s is missing", path_name(path).text);
	return fd;
}

/* Returns the file that it finds, or 0. */
static uint32_t read_version(struct actors *actors, int fd, int64_t since_ns)
{
	uint64_t word = 0;
	off_t offset = (off_t)g_rand_int_range(actors->front, 0, WORDS_IN_FILE) * WORD_BYTES;

	if (is_missed(actors, pread(fd, &word, WORD_BYTES, offset)))
		return 0;
	uint32_t file = word >> 32, version = (uint32_t)word;
	guard(&actors->lock);

	verify(actors,
	       file && file < actors->files->len && version <= file_at(actors, file)->ended_ns->len,
	       "read %#" PRIx64 ", which nobody wrote", word);
	GArray *ended_ns = file_at(actors, file)->ended_ns;

	verify(actors,
	       version == ended_ns->len || g_array_index(ended_ns, int64_t, version) >= since_ns,
	       "version %u of file %u is stale", version, file);
	return file;
}

static void verify_named(struct actors *actors, unsigned path, uint32_t file, int64_t since_ns)
{
	guard(&actors->lock);
	verify(actors, has_named(actors, path, file, since_ns), "%s gave %s %u",
	       path_name(path).text, file_at(actors, file)->is_symlink ? "link" : "file", file);
}

static bool read_path(struct actors *actors, unsigned path, int64_t since_ns)
{
	int choice = g_rand_int_range(actors->front, 0, 100 * HELD);
	auto_fd fd = open_path(actors, path, O_RDONLY | (choice % 2 ? O_DIRECT : 0));
	uint32_t file = fd < 0 ? 0 : read_version(actors, fd, since_ns);

	if (file)
		verify_named(actors, path, file, since_ns);
	/* An SMB client opens a path that it has open already without asking the server. */
	if (file && choice < HELD && !share_is_smb()) {
		clear_fd(&actors->held[choice].fd);
		actors->held[choice].fd = steal_fd(&fd);
		actors->held[choice].file = file;
	}
	return file;
}

static bool read_held(struct actors *actors, unsigned slot, int64_t since_ns)
{
	int fd = actors->held[slot].fd;
	uint32_t file = fd < 0 ? 0 : read_version(actors, fd, since_ns);

	verify(actors, !file || file == actors->held[slot].file, "file %u has become file %u",
	       actors->held[slot].file, file);
	return file;
}

static bool read_link(struct actors *actors, unsigned path, int64_t since_ns)
{
	char target[16] = "";

	if (is_missed(actors, readlinkat(actors->mount_fd, path_name(path).text, target, 15)))
		return false;
	verify_named(actors, path, (uint32_t)strtoul(target, NULL, 10), since_ns);
	return true;
}

static bool has_mark(struct actors *actors, unsigned path, uint64_t mark)
{
	auto_fd fd = openat(actors->truth_fd, path_name(path).text, O_RDONLY | O_NOFOLLOW);
	uint64_t word = 0;

	return fd >= 0 && pread(fd, &word, WORD_BYTES, MARK_OFFSET) > 0 && word == mark;
}

/* No descriptor is kept to find the mark with, since that would keep inode numbers from reuse. */
static bool write_path(struct actors *actors, unsigned path, int64_t since_ns)
{
	uint64_t mark = actors->front_count + 1;
	auto_fd fd = open_path(actors, path, O_WRONLY);

	if (fd < 0 || is_missed(actors, pwrite(fd, &mark, WORD_BYTES, MARK_OFFSET)))
		return false;
	clear_fd(&fd);
	guard(&actors->lock);
	for (unsigned i = 0; i < PATHS; i++) {
		unsigned other = (path + i) % PATHS;

		if (!has_mark(actors, other, mark))
			continue;
		verify(actors, has_named(actors, path, file_of(actors, other), since_ns),
		       "a write to %s went to %s", path_name(path).text, path_name(other).text);
		return true;
	}
	verify(actors, binding_at(actors, path, 1)->until_ns >= since_ns, "a write to %s is lost",
	       path_name(path).text);
	return true;
}

static bool use_mount(struct actors *actors)
{
	unsigned path = g_rand_int_range(actors->front, 0, PATHS);
	int choice = g_rand_int_range(actors->front, 0, 100);
	int64_t since_ns = monotonic_ns() - NS_PER_S;

	if (choice < 15 && path < CHANGED_PATHS)
		return write_path(actors, path, since_ns);
	if (choice < 20)
		return read_link(actors, path, since_ns);
	return choice < 35 ? read_held(actors, choice % HELD, since_ns)
			   : read_path(actors, path, since_ns);
}

long actors_play(struct actors *actors, long count)
{
	long found_count = 0;

	actors->back_goal += count / 4;
	pthread_t behind = thread_start("behind", act_behind, actors);

	while (actors->front_count < 3 * actors->back_goal) {
		if (actors->front_count > 3 * actors->back_count + 30) {
			sleep_ns(20 * NS_PER_US);
			continue;
		}
		found_count += use_mount(actors);
		actors->front_count++;
	}
	pthread_join(behind, NULL);
	return found_count;
}

struct actors *actors_new(const struct stage *stage)
{
	struct actors *actors = g_new(struct actors, 1);

	*actors = (struct actors){
		.stage = *stage,
		.mount_fd = must(open(stage->mountpoint, O_PATH)),
		.dataset_fd = must(open(stage->dataset, O_PATH)),
		.truth_fd = must(open(stage->truth, O_PATH)),
		.front = g_rand_new_with_seed(2 * stage->seed),
		.back = g_rand_new_with_seed(2 * stage->seed + 1),
		.files = g_array_set_size(g_array_new(false, true, sizeof(struct file)), 1),
	};
	for (unsigned slot = 0; slot < HELD; slot++)
		actors->held[slot].fd = -1;
	for (unsigned path = 0; path < PATHS; path++) {
		actors->bindings[path] =
			g_array_set_size(g_array_new(false, true, sizeof(struct binding)), 1);
		mkdirat(actors->dataset_fd, folder_name(path / NAMES).text, 0755);
		replace(actors, path, false);
	}
	return actors;
}

void actors_free(struct actors *actors)
{
	for (unsigned slot = 0; slot < HELD; slot++)
		clear_fd(&actors->held[slot].fd);
	for (unsigned path = 0; path < PATHS; path++)
		g_array_unref(actors->bindings[path]);
	for (uint32_t file = 1; file < actors->files->len; file++)
		g_array_unref(file_at(actors, file)->ended_ns);
	g_array_unref(actors->files);
	g_rand_free(actors->front);
	g_rand_free(actors->back);
	close(actors->mount_fd);
	close(actors->dataset_fd);
	close(actors->truth_fd);
	g_free(actors);
}

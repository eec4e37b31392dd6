/* Performs a trace's reads one at a time, as a renderer would. */
#include <err.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/io.h"
#include "scripts/benchmarks/tools/tally.h"
#include "scripts/benchmarks/tools/tool.h"

enum { OPEN_FILES = 64, MAX_READ_BYTES = 1 << 26, FRAME_GAP_US = 10000 };

static const char usage[] =
	"usage: replay pread|mmap|spawn DIR PAUSE_MS <TRACE\n"
	"\n"
	"A line of the trace is: microseconds, path under DIR, offset, length, with tabs between.\n"
	"A gap of 10 ms or more ends a frame, and replay then pauses for PAUSE_MS.\n"
	"With spawn, each frame is read by a new process.\n";

struct read {
	uint64_t time_us, offset_bytes, size_bytes;
	const char *path; /* interned */
};

struct open_file {
	const char *path;
	int fd;
	char *mapping;
	size_t mapped_bytes;
};

struct player {
	int dir_fd;
	bool map, spawn;
	struct open_file files[OPEN_FILES]; /* the last ones opened */
	size_t opened;
	char *buffer;
	struct tally *tally; /* shared with the children */
};

static struct read parse_read(const char *line, guint number)
{
	g_auto(GStrv) fields = g_strsplit(line, "\t", 0);
	g_autofree char *what = g_strdup_printf("line %u: a number", number);

	if (g_strv_length(fields) != 4)
		errx(1, "line %u: expected four fields with tabs between", number);
	return (struct read){
		.time_us = parse_number(what, fields[0], 0, INT64_MAX),
		.path = g_intern_string(fields[1]),
		.offset_bytes = parse_number(what, fields[2], 0, INT64_MAX),
		.size_bytes = parse_number(what, fields[3], 0, MAX_READ_BYTES),
	};
}

static GArray *read_trace(void)
{
	GArray *reads = g_array_new(FALSE, FALSE, sizeof(struct read));
	g_autofree char *line = NULL;
	size_t capacity = 0;

	for (guint number = 1; getline(&line, &capacity, stdin) >= 0; number++) {
		if (!*g_strstrip(line))
			continue;
		struct read read = parse_read(line, number);

		g_array_append_val(reads, read);
	}
	if (ferror(stdin) || reads->len == 0)
		errx(1, "there is no trace on standard input");
	return reads;
}

static void map_file(struct open_file *file)
{
	struct stat status;

	if (fstat(file->fd, &status))
		err(1, "%s", file->path);
	file->mapped_bytes = (size_t)status.st_size;
	if (file->mapped_bytes)
		file->mapping = mmap(NULL, file->mapped_bytes, PROT_READ, MAP_SHARED, file->fd, 0);
	if (file->mapping == MAP_FAILED)
		err(1, "%s", file->path);
}

static struct open_file *file_for(struct player *player, const char *path)
{
	for (int i = 0; i < OPEN_FILES; i++)
		if (player->files[i].path == path)
			return &player->files[i];

	struct open_file *file = &player->files[player->opened++ % OPEN_FILES];

	if (file->mapping)
		munmap(file->mapping, file->mapped_bytes);
	if (file->path)
		close(file->fd);
	*file = (struct open_file){ .path = path, .fd = openat(player->dir_fd, path, O_RDONLY) };
	if (file->fd < 0)
		err(1, "%s", path);
	if (player->map)
		map_file(file);
	return file;
}

static size_t perform(struct player *player, const struct read *read)
{
	struct open_file *file = file_for(player, read->path);

	if (file->mapping && read->offset_bytes < file->mapped_bytes) {
		size_t size = MIN(read->size_bytes, file->mapped_bytes - read->offset_bytes);

		memcpy(player->buffer, file->mapping + read->offset_bytes, size);
		return size;
	}
	ssize_t size = read_fully(file->fd, player->buffer, read->size_bytes, read->offset_bytes);

	if (size < 0)
		errx(1, "%s: %s", read->path, g_strerror((int)-size));
	return (size_t)size;
}

static void play_frame(struct player *player, const struct read *reads, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		int64_t start_ns = monotonic_ns();
		size_t size = perform(player, &reads[i]);

		tally_read(player->tally, player->buffer, size, monotonic_ns() - start_ns);
	}
}

static void spawn_frame(struct player *player, const struct read *reads, size_t count)
{
	pid_t child = fork();
	int status;

	if (child == 0) {
		play_frame(player, reads, count);
		_exit(0);
	}
	if (child < 0 || waitpid(child, &status, 0) < 0)
		err(1, "cannot run a frame's process");
	if (status)
		errx(1, "a frame's process failed");
}

static void play(struct player *player, const struct read *reads, size_t count, int64_t pause_ns)
{
	g_autoptr(GArray) waits_ns = g_array_new(FALSE, FALSE, sizeof(int64_t));

	for (size_t first = 0, end = 1; first < count; first = end++) {
		while (end < count && reads[end].time_us < reads[end - 1].time_us + FRAME_GAP_US)
			end++;
		if (first > 0 && pause_ns > 0)
			sleep_ns(pause_ns);
		(player->spawn ? spawn_frame : play_frame)(player, &reads[first], end - first);
		tally_end_frame(player->tally, waits_ns);
	}
	tally_print(player->tally, waits_ns);
}

int main(int argc, char **argv)
{
	static const char *const modes[] = { "pread", "mmap", "spawn", NULL };

	if (argc != 4 || !g_strv_contains(modes, argv[1]))
		exit_with_usage(usage);
	int64_t pause_ns = (int64_t)parse_number("PAUSE_MS", argv[3], 0, 60000) * NS_PER_MS;
	auto_fd dir_fd = open(argv[2], O_PATH | O_DIRECTORY);

	if (dir_fd < 0)
		err(1, "%s", argv[2]);
	g_autoptr(GArray) reads = read_trace();
	g_autofree char *buffer = g_malloc(MAX_READ_BYTES);
	struct player player = {
		.dir_fd = dir_fd,
		.map = g_str_equal(argv[1], "mmap"),
		.spawn = g_str_equal(argv[1], "spawn"),
		.buffer = buffer,
		.tally = mmap(NULL, sizeof(struct tally), PROT_READ | PROT_WRITE,
			      MAP_SHARED | MAP_ANONYMOUS, -1, 0),
	};

	if (player.tally == MAP_FAILED)
		err(1, "cannot share memory");
	play(&player, &g_array_index(reads, struct read, 0), reads->len, pause_ns);
	return finish_output();
}

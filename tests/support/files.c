#include "tests/support/files.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "fs/base/stamp.h"

static int open_or_fail(const char *path, int flags)
{
	int fd = open(path, flags | O_CLOEXEC, 0644);

	if (fd < 0)
		cr_assert_fail("cannot open %s: %s", path, strerror(errno));
	return fd;
}

static void write_file(const char *path, const void *data, size_t size)
{
	g_autofree char *folder = g_path_get_dirname(path);

	g_mkdir_with_parents(folder, 0755);
	auto_fd fd = open_or_fail(path, O_WRONLY | O_CREAT | O_TRUNC);

	must(write_fully(fd, data, size, 0));
}

void file_put(const char *path, const char *text)
{
	write_file(path, text, strlen(text));
}

void file_fill(const char *path, size_t size_bytes, uint32_t seed)
{
	size_t count = size_bytes / sizeof(uint64_t) + 1;
	g_autofree uint64_t *words = g_new(uint64_t, count);

	/* Multiplying by an odd number and folding are both one to one, so no word repeats. */
	for (size_t i = 0; i < count; i++) {
		words[i] = (((uint64_t)seed << 32) + i + 1) * UINT64_C(0x9e3779b97f4a7c15);
		words[i] ^= words[i] >> 29;
	}
	write_file(path, words, size_bytes);
}

/* Reads to the end, whatever size the file claims. */
static GString *read_file(const char *path)
{
	auto_fd fd = open_or_fail(path, O_RDONLY);
	GString *contents = g_string_new(NULL);
	char chunk[1 << 16];

	for (ssize_t count; (count = must(read(fd, chunk, sizeof(chunk))));)
		g_string_append_len(contents, chunk, count);
	return contents;
}

const char *file_text(const char *path)
{
	g_autoptr(GString) contents = read_file(path);

	return g_intern_string(contents->str);
}

void assert_same_bytes(const char *path, const char *expected_path)
{
	g_autoptr(GString) found = read_file(path);
	g_autoptr(GString) expected = read_file(expected_path);
	size_t at = 0;

	if (g_string_equal(found, expected))
		return;
	while (at < MIN(found->len, expected->len) && found->str[at] == expected->str[at])
		at++;
	cr_assert_fail("%s (%zu bytes) differs from %s (%zu bytes) at byte %zu", path, found->len,
		       expected_path, expected->len, at);
}

void file_settle(const char *path)
{
	struct stat status;

	must(stat(path, &status));
	struct stamp stamp = stamp_of(&status);

	sleep_ns(stamp_unsettled_ns(&stamp, realtime_ns()));
}

void file_evict(const char *path)
{
	auto_fd fd = open_or_fail(path, O_RDONLY);

	cr_assert_eq(posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED), 0);
}

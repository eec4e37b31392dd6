#include "fs/base/mapping.h"

#include <criterion/criterion.h>
#include <fcntl.h>
#include <glib/gstdio.h>

#include "fs/base/cleanup.h"

enum { SIZE_BYTES = 300000 };

static char *path;
static char bytes[SIZE_BYTES];

static void make_file(void)
{
	auto_fd fd = g_file_open_tmp("huddlefs-test-XXXXXX", &path, NULL);

	for (size_t i = 0; i < sizeof(bytes); i++)
		bytes[i] = (char)(i % 251);
	cr_assert_eq(write(fd, bytes, sizeof(bytes)), sizeof(bytes));
}

static void remove_file(void)
{
	g_unlink(path);
	g_free(path);
}

TestSuite(mapping, .init = make_file, .fini = remove_file, .timeout = 60);

static struct mapping *map_file(bool must_copy)
{
	struct mapping *mapping = mapping_new(SIZE_BYTES);

	cr_assert_eq(mapping_add(mapping, 0, open(path, O_RDONLY), SIZE_BYTES, must_copy), 0);
	return mapping;
}

static bool is_mapped(void)
{
	g_autofree char *maps = NULL;

	cr_assert(g_file_get_contents("/proc/self/maps", &maps, NULL, NULL));
	return strstr(maps, strrchr(path, '/'));
}

static void assert_has_bytes(struct mapping *mapping)
{
	mapping_drop_pages(mapping);
	cr_assert_not(memcmp(mapping_start(mapping), bytes, SIZE_BYTES));
}

Test(mapping, outlives_a_file_that_is_cut_short)
{
	owned(mapping) mapping = map_file(false);

	cr_assert(is_mapped());
	assert_has_bytes(mapping);
	cr_assert_eq(truncate(path, 0), 0);
	cr_assert_not(is_mapped());
	assert_has_bytes(mapping);
}

Test(mapping, does_not_show_writes_whenever_the_writer_came)
{
	owned(mapping) earlier = map_file(false);
	auto_fd writer = open(path, O_WRONLY);
	owned(mapping) later = map_file(false);

	cr_assert_eq(pwrite(writer, "other", 5, 5000), 5);
	assert_has_bytes(earlier);
	assert_has_bytes(later);
}

Test(mapping, copies_a_file_if_asked)
{
	owned(mapping) mapping = map_file(true);

	cr_assert_not(is_mapped());
	assert_has_bytes(mapping);
}

Test(mapping, refuses_a_file_of_another_size)
{
	owned(mapping) mapping = mapping_new(2 * SIZE_BYTES);

	cr_assert_eq(mapping_add(mapping, 0, open(path, O_RDONLY), SIZE_BYTES + 1, false),
		     -ENODATA);
	cr_assert_eq(mapping_add(mapping, 0, open(path, O_RDONLY), SIZE_BYTES - 1, false),
		     -ENODATA);
}

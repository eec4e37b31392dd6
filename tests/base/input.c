#include "fs/base/input.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <unistd.h>

#define BYTES(text) (text), sizeof(text) - 1
#define NUL_FOUND \
	"found a NUL byte, so this is not a text file, or is UTF-16 with no byte-order mark"

static void assert_reads_as(const char *bytes, size_t size, const char *text)
{
	g_auto(input_text) input = { 0 };
	struct failure why;

	cr_assert_eq(input_from_memory(&input, "f", bytes, size, &why), 0, "%s", why.message);
	cr_assert_str_eq(input.text, text);
	cr_assert_eq(input.size_bytes, strlen(text));
}

static void assert_refused(const char *bytes, size_t size, const char *message)
{
	g_auto(input_text) input = { 0 };
	struct failure why;

	cr_assert_eq(input_from_memory(&input, "f", bytes, size, &why), -EILSEQ);
	cr_assert_str_eq(why.message, message);
}

Test(input, every_line_end_is_one)
{
	assert_reads_as(BYTES("a\r\nb\rc\nd\r\r\ne\r\rf\x1a"), "a\nb\nc\nd\ne\n\nf");
	assert_reads_as(BYTES(""), "");
}

Test(input, marks_go_and_other_bytes_stay)
{
	assert_reads_as(BYTES("\xef\xbb\xbfx\n\xef\xbb\xbfy \xe9"), "x\ny \xe9");
	assert_reads_as(BYTES("\xff\xfe"), "");
}

Test(input, wide_encodings_become_utf8)
{
	const char *encodings[] = { "UTF-16LE", "UTF-16BE", "UTF-32LE", "UTF-32BE" };
	const char *marked = "\xef\xbb\xbf# \xc3\xa9\xf0\x9f\x98\x80\r\n1";

	for (int i = 0; i < 4; i++) {
		gsize size;
		g_autofree char *bytes =
			g_convert(marked, -1, encodings[i], "UTF-8", NULL, &size, NULL);

		assert_reads_as(bytes, size, "# \xc3\xa9\xf0\x9f\x98\x80\n1");
	}
}

Test(input, damage_is_named_with_its_line)
{
	assert_refused(BYTES("a\r\nbc\0d"), "f, line 2: " NUL_FOUND);
	assert_refused(BYTES("a\0b\0"), "f, line 1: " NUL_FOUND);
	assert_refused(BYTES("\xff\xfex\0\n\0y"), "f: the UTF-16LE text is damaged or cut short");
	assert_refused(BYTES("\xff\xfex\0\n\0\n\0\0\xdcy\0"),
		       "f: the UTF-16LE text is damaged or cut short");
}

Test(input, lines_are_counted)
{
	g_auto(input_text) input = { 0 };
	struct failure why;

	cr_assert_eq(input_from_memory(&input, "f", BYTES("a\n\nb"), &why), 0);
	cr_assert_str_eq(input_next_line(&input), "a");
	cr_assert_str_eq(input_next_line(&input), "");
	cr_assert_str_eq(input_next_line(&input), "b");
	cr_assert_null(input_next_line(&input));
	cr_assert_eq(input_fail(&input, &why, -EINVAL, "no %s", "good"), -EINVAL);
	cr_assert_str_eq(why.message, "f, line 3: no good");
}

static int read_result(const char *path, size_t limit_bytes)
{
	g_auto(input_text) input = { 0 };

	return input_read(&input, path, limit_bytes, NULL);
}

Test(input, the_limit_holds_for_files_and_for_endless_streams)
{
	g_autofree char *path = NULL;

	close(g_file_open_tmp(NULL, &path, NULL));
	cr_assert(g_file_set_contents(path, BYTES("12345"), NULL));
	cr_expect_eq(read_result(path, 5), 0);
	cr_expect_eq(read_result(path, 4), -EFBIG);
	unlink(path);
	cr_assert_eq(read_result(path, 5), -ENOENT);
	cr_assert_eq(read_result("/dev/zero", 1 << 20), -EFBIG);
	cr_assert_eq(read_result("/", 5), -EISDIR);
}

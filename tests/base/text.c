#include <criterion/criterion.h>
#include <errno.h>
#include <glib.h>

#include "fs/base/failure.h"
#include "fs/base/text.h"

Test(text, escapes_what_a_terminal_would_obey)
{
	g_autofree char *text = text_printable("a\n\x1b[2J\xff \xc3\xa9 \xc2\x9b");

	cr_assert_str_eq(text, "a\\x0a\\x1b[2J\\xff \xc3\xa9 \\xc2\\x9b");
}

Test(text, a_long_message_keeps_its_cause)
{
	g_autoptr(GString) name = g_string_new(NULL);
	struct failure why;

	for (int i = 0; i < 2000; i++)
		g_string_append(name, "\xe2\x82\xac");
	cr_assert_eq(fail_errno(&why, -ENOENT, "cannot open %s", name->str), -ENOENT);
	cr_assert(g_str_has_prefix(why.message, "cannot open "));
	cr_assert(g_str_has_suffix(why.message, ": No such file or directory"));
	cr_assert(g_utf8_validate(why.message, -1, NULL));
}

Test(text, a_size_has_at_most_three_digits)
{
	cr_assert_str_eq(size_words(0).text, "0 B");
	cr_assert_str_eq(size_words(12.25).text, "12 B");
	cr_assert_str_eq(size_words(4096).text, "4 KiB");
	cr_assert_str_eq(size_words(1020 << 10).text, "1.0 MiB");
	cr_assert_str_eq(size_words(3 << 29).text, "1.5 GiB");
	cr_assert_str_eq(size_words(123456789).text, "118 MiB");
	cr_assert_str_eq(size_words(0x1p64).text, "16 EiB");
}

#include "fs/base/path.h"

#include <criterion/criterion.h>
#include <string.h>

Test(path, only_plain_relative_names_are_inside)
{
	static const char *const inside[] = { "a", "a/b", "...", "..a/.b", "a\n\xff" };
	static const char *const outside[] = { "", "/a", "a/", "a//b", ".", "..", "a/../b", "a/." };

	for (size_t i = 0; i < sizeof(inside) / sizeof(*inside); i++)
		cr_assert(path_is_inside(inside[i], strlen(inside[i])), "%s", inside[i]);
	for (size_t i = 0; i < sizeof(outside) / sizeof(*outside); i++)
		cr_assert_not(path_is_inside(outside[i], strlen(outside[i])), "%s", outside[i]);
	cr_assert_not(path_is_inside("a\0b", 3));
}

Test(path, under_means_whole_names)
{
	cr_assert(path_is_under("a/b", "a") && path_is_under("a", "a") && path_is_under("a", ""));
	cr_assert_not(path_is_under("ab/c", "a") || path_is_under("a", "a/b"));
}

Test(path, below_gives_the_rest_of_an_absolute_path)
{
	cr_assert_str_eq(path_below("/a/b/c", "/a"), "b/c");
	cr_assert_str_eq(path_below("/a", "/a"), "");
	cr_assert_str_eq(path_below("/a", "/"), "a");
	cr_assert_null(path_below("/ab", "/a"));
}

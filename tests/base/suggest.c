#include <criterion/criterion.h>
#include <glib.h>

#include "fs/base/suggest.h"

static const char *const words[] = { "optimize", "set", "stats", "verify", "max_size", NULL };

Test(suggest, finds_the_word_behind_a_slip)
{
	cr_assert_str_eq(suggest_nearest("optimise", words), "optimize");
	cr_assert_str_eq(suggest_nearest("sttas", words), "stats");
	cr_assert_str_eq(suggest_nearest("status", words), "stats");
	cr_assert_str_eq(suggest_nearest("VERIFY", words), "verify");
	cr_assert_str_eq(suggest_nearest("max-size", words), "max_size");
	cr_assert_str_eq(suggest_nearest("opt", words), "optimize");
}

Test(suggest, offers_nothing_for_a_stranger)
{
	g_autofree char *endless = g_strnfill(10000, 's');

	cr_assert_null(suggest_nearest("banana", words));
	cr_assert_null(suggest_nearest("", words));
	cr_assert_null(suggest_nearest(endless, words));
}

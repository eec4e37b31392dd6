/* Assertions on what programs print. */
#pragma once

#include <criterion/criterion.h>
#include <string.h>

#define assert_contains(text, part)                                                  \
	do {                                                                         \
		const char *text_ = (text) ?: "(null)", *part_ = (part);             \
		cr_assert(strstr(text_, part_), "'%s' is not in: %s", part_, text_); \
	} while (0)

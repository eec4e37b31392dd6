/* Our values as JSON. */
#pragma once

#include <glib.h>
#include <jansson.h>
#include <stdint.h>

static inline json_t *json_count(uint64_t count)
{
	return json_integer((json_int_t)MIN(count, INT64_MAX));
}

/* JSON has no way to say a byte that is not UTF-8, so each becomes U+FFFD. */
static inline json_t *json_text(const char *text)
{
	if (!text)
		return json_null();
	g_autofree char *valid = g_utf8_make_valid(text, -1);

	return json_string(valid);
}

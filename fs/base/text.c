#include "fs/base/text.h"

#include <glib.h>
#include <math.h>

char *text_printable(const char *text)
{
	GString *result = g_string_new(NULL);

	while (*text) {
		gunichar character = g_utf8_get_char_validated(text, -1);
		GUnicodeType type = g_unichar_validate(character) ? g_unichar_type(character)
								  : G_UNICODE_CONTROL;

		if (type != G_UNICODE_CONTROL && type != G_UNICODE_FORMAT &&
		    type != G_UNICODE_LINE_SEPARATOR && type != G_UNICODE_PARAGRAPH_SEPARATOR) {
			g_string_append_unichar(result, character);
			text = g_utf8_next_char(text);
		} else {
			g_string_append_printf(result, "\\x%02x", (unsigned char)*text++);
		}
	}
	return g_string_free(result, FALSE);
}

void text_shorten(char *buffer, size_t size, const char *text)
{
	size_t length = strlen(text), half = size / 2 - 4;

	if (length < size) {
		g_strlcpy(buffer, text, size);
		return;
	}
	const char *head_end = g_utf8_prev_char(text + half);
	const char *tail = g_utf8_find_next_char(text + length - half, NULL);

	g_snprintf(buffer, size, "%.*s...%s", (int)(head_end - text), text, tail);
}

struct words size_words(double bytes)
{
	static const char *const units[] = { "B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB" };
	struct words words;
	size_t unit = 0;

	for (; bytes >= 1000 && unit + 1 < G_N_ELEMENTS(units); unit++)
		bytes /= 1024;
	int decimals = unit && bytes < 100 && bytes != floor(bytes);

	g_snprintf(words.text, sizeof(words.text), "%.*f %s", decimals, bytes, units[unit]);
	return words;
}

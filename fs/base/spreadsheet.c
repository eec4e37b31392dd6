#include "fs/base/spreadsheet.h"

#include <glib.h>
#include <math.h>
#include <string.h>

#define DIGITS "0123456789"

/* No number of 64 bits has more groups after its first. */
enum { GROUP_DIGITS = 3, MOST_GROUPS = 6 };

bool spreadsheet_whole_real(const char *text, size_t length, uint64_t *number)
{
	g_autofree char *word = g_strndup(text, length);
	const char *rest = word + strspn(word, DIGITS);
	char *end;

	if (rest == word || !*rest || rest[strspn(rest, DIGITS ".eE+")])
		return false;
	double real = g_ascii_strtod(word, &end);
	bool is_exact = strpbrk(rest, "eE") ? real < 1e11
					    : real < 0x1p53 && strlen(rest + 1) != GROUP_DIGITS;

	if (*end || !is_exact || real != floor(real))
		return false;
	*number = (uint64_t)real;
	return true;
}

size_t spreadsheet_error_length(const char *text)
{
	if (*text != '#')
		return 0;
	size_t length = strcspn(text, " \t,;:\"");
	const char *next = text + length + strspn(text + length, " ");
	g_autofree char *name = g_strndup(text + 1, length - 1);
	gunichar first = g_utf8_get_char_validated(name, -1);

	if (*next && !strchr("\t,;:\"#" DIGITS, *next))
		return 0;
	/* A column that is too narrow for its number, between others. */
	if (length > 2 && !name[strspn(name, "#")])
		return text[length] && strchr("\t,;", text[length]) ? length : 0;
	/* Spanish ones begin with an inverted mark. */
	if ((!g_unichar_isupper(first) && first != 0xa1 && first != 0xbf) ||
	    strpbrk(name, "abcdefghijklmnopqrstuvwxyz"))
		return 0;
	return strpbrk(name, "/!?") || g_str_equal(name, "NV") || g_str_equal(name, "GETTING_DATA")
		       ? length
		       : 0;
}

/* The length of the comma, or the blank of any width, that `text` begins with; or 0. */
static size_t mark_length(const char *text)
{
	gunichar mark = g_utf8_get_char_validated(text, -1);

	return mark == ',' || g_unichar_type(mark) == G_UNICODE_SPACE_SEPARATOR
		       ? (size_t)(g_utf8_next_char(text) - text)
		       : 0;
}

/* The length of the number in groups that begins at the list's `number`, or 0. */
static size_t grouped_length(const char *list, const char *number, bool is_first)
{
	size_t digits = strspn(number, DIGITS);
	const char *mark = number + digits, *end = mark;
	size_t size = *number != '0' && digits <= GROUP_DIGITS ? mark_length(mark) : 0;
	bool has_zero = false;

	if (!size)
		return 0;
	for (int i = 0; i < MOST_GROUPS && !strncmp(end, mark, size) &&
			strspn(end + size, DIGITS) == GROUP_DIGITS;
	     i++, end += size + GROUP_DIGITS)
		has_zero |= end[size] == '0';
	if (end == mark)
		return 0;
	const char *before = number - MIN(size, (size_t)(number - list));
	bool is_in_series =
		(before > list && g_ascii_isdigit(before[-1]) && !strncmp(before, mark, size)) ||
		(!strncmp(end, mark, size) && g_ascii_isdigit(end[size]));
	/* Where numbers are padded with zeros, all have the same width. */
	bool has_stray_zero = has_zero && digits < GROUP_DIGITS;
	bool has_others = !is_first || strpbrk(end, DIGITS);
	bool is_grouped;

	/* Few write thousands with a plain blank, and most lists have one between their numbers. */
	if (*mark == ' ')
		is_grouped = !is_in_series && (has_stray_zero || has_others);
	else
		is_grouped = has_stray_zero ||
			     (!is_in_series && (has_zero || has_others || *end == '"'));
	return is_grouped ? (size_t)(end - number) : 0;
}

const char *spreadsheet_find_grouped(const char *list, size_t *length)
{
	const char *first = strpbrk(list, DIGITS);

	for (const char *at = first; at; at = strpbrk(at + strspn(at, DIGITS), DIGITS))
		if ((*length = grouped_length(list, at, at == first)))
			return at;
	return NULL;
}

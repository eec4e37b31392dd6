#include "fs/base/spreadsheet.h"

#include <math.h>
#include <string.h>

#define DIGITS "0123456789"

/* No number of 64 bits has more groups after its first. */
enum { GROUP_DIGITS = 3, MOST_GROUPS = 6 };

/* Returns the closing quotation mark of a field that is quoted as in CSV, or NULL. */
static char *closing_quote(char *field, char separator)
{
	if (*field != '"')
		return NULL;
	char *quote = strchr(field + 1, '"');

	while (quote && quote[1] == '"')
		quote = strchr(quote + 2, '"');
	const char *next = quote ? quote + 1 + strspn(quote + 1, " ") : NULL;

	return next && (!*next || *next == separator) ? quote : NULL;
}

void spreadsheet_split_row(char *line, char separator, GPtrArray *fields)
{
	g_ptr_array_set_size(fields, 0);
	for (char *field = g_strchomp(line), *next; field; field = next) {
		char *opening = field + strspn(field, " "), *to = field;
		char *closing = closing_quote(opening, separator);

		next = strchr(closing ?: field, separator);
		if (next)
			*next++ = '\0';
		if (closing) {
			for (const char *from = opening + 1; from < closing;
			     from += 1 + (*from == '"'))
				*to++ = *from;
			*to = '\0';
		} else if (separator != '\t') {
			g_strstrip(field);
		}
		g_ptr_array_add(fields, field);
	}
	while (fields->len && !*(char *)fields->pdata[fields->len - 1])
		g_ptr_array_set_size(fields, (int)fields->len - 1);
}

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
	/* All others are in capitals, and end in ! or ?. Spanish ones begin with an inverted mark.
	 */
	static const char *const unmarked[] = { "N/A", "N/B", "N/D",	      "NV",
						"I/T", "Н/Д", "GETTING_DATA", NULL };

	if (*text != '#')
		return 0;
	size_t length = strcspn(text, " \t,;:\"");
	const char *next = text + length + strspn(text + length, " :");
	g_autofree char *name = g_strndup(text + 1, length - 1);
	gunichar first = g_utf8_get_char_validated(name, -1);

	if (*next && !strchr("\t,;\"#" DIGITS, *next))
		return 0;
	/* A column that is too narrow for its number, between others. */
	if (length > 2 && !name[strspn(name, "#")])
		return text[length] && strchr("\t,;", text[length]) ? length : 0;
	bool is_marked = (g_unichar_isupper(first) || first == 0xa1 || first == 0xbf) &&
			 !strpbrk(name, "abcdefghijklmnopqrstuvwxyz") &&
			 strchr("!?", text[length - 1]);

	return is_marked || g_strv_contains(unmarked, name) ? length : 0;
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
	/* The same mark may be repeated, to line up columns or for empty cells. */
	const char *before = number, *after = end;

	while ((size_t)(before - list) >= size && !strncmp(before - size, mark, size))
		before -= size;
	while (!strncmp(after, mark, size))
		after += size;
	bool is_in_series =
		(before > list && g_ascii_isdigit(before[-1])) || g_ascii_isdigit(*after);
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

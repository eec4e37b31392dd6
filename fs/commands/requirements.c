#include "fs/commands/requirements.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "fs/base/spreadsheet.h"
#include "optimizer/arrays.h"

/* Spreadsheets add the semicolon and the quotation mark. */
#define SEPARATORS " \t,;\"\f\v"
#define SHOWN_BYTES 40

struct unit {
	uint64_t name;
	uint32_t number;    /* in order of appearance */
	uint32_t last_user; /* one more than the last requirement that named it */
};

struct parser {
	struct input *input;
	struct failure *why;
	GHashTable *known; /* of struct unit */
	GArray *units;
	GArray *first;
	GArray *weights; /* of double */
	uint32_t words;
};

static guint hash_name(const void *name)
{
	return (guint)XXH3_64bits(name, sizeof(uint64_t));
}

static int compare_names(const void *a, const void *b)
{
	return COMPARE((*(const struct unit *const *)a)->name,
		       (*(const struct unit *const *)b)->name);
}

static int fail_word(struct parser *parser, const char *word, size_t length, const char *problem)
{
	return input_fail(parser->input, parser->why, -EINVAL, "'%.*s%s' %s",
			  (int)MIN(length, SHOWN_BYTES), word, length > SHOWN_BYTES ? "..." : "",
			  problem);
}

static int parse_weight(struct parser *parser, char *text, double *weight)
{
	char *end;

	text = g_strchomp(text + strspn(text, " \t\""));
	*weight = g_ascii_strtod(text, &end);
	if (!*text)
		return input_fail(parser->input, parser->why, -EINVAL, "no weight before the ':'");
	if (*end || text[strspn(text, "0123456789.eE+-")])
		return fail_word(parser, text, strlen(text), "is not a weight, such as 3 or 0.25");
	if (*weight <= 0 || *weight > UINT32_MAX)
		return fail_word(parser, text, strlen(text),
				 "is out of range: a weight is above 0 and at most 4294967295");
	return 0;
}

static int parse_units(struct parser *parser, const char *text)
{
	while (*(text += strspn(text, SEPARATORS))) {
		const char *word = text;
		bool too_large = false;
		uint64_t name = 0;

		for (; *text >= '0' && *text <= '9'; text++)
			too_large |= __builtin_mul_overflow(name, 10, &name) ||
				     __builtin_add_overflow(name, *text - '0', &name);
		if (*text && !strchr(SEPARATORS, *text)) {
			text += strcspn(text, SEPARATORS);
			if (!spreadsheet_whole_real(word, (size_t)(text - word), &name))
				return fail_word(parser, word, (size_t)(text - word),
						 "is not a unit number, which has only digits");
		}
		if (too_large)
			return fail_word(parser, word, (size_t)(text - word),
					 "is above the largest unit number, 18446744073709551615");
		if (++parser->words > REQUIREMENTS_MOST_REFERENCES)
			return input_fail(parser->input, parser->why, -EFBIG,
					  "past the limit of %u unit numbers in all",
					  REQUIREMENTS_MOST_REFERENCES);
		struct unit *unit = g_hash_table_lookup(parser->known, &name);

		if (!unit) {
			unit = g_new(struct unit, 1);
			*unit = (struct unit){ name, g_hash_table_size(parser->known), 0 };
			g_hash_table_add(parser->known, unit);
		}
		if (unit->last_user != parser->first->len)
			g_array_append_val(parser->units, unit->number);
		unit->last_user = parser->first->len;
	}
	return 0;
}

static int parse_line(struct parser *parser, char *line)
{
	uint32_t before = parser->units->len;
	double weight = 1;
	int error = 0;
	char *comment = strchrnul(line, '#');
	size_t length = spreadsheet_error_length(comment);

	if (length)
		return fail_word(parser, comment, length,
				 "is a spreadsheet's error value; if it is a comment, put a blank "
				 "after the '#'");
	*comment = '\0';

	char *colon = strchr(line, ':');
	char *units = colon ? colon + 1 : line;
	const char *grouped = spreadsheet_find_grouped(units, &length);

	if (grouped)
		return fail_word(parser, grouped, length, GROUPED_NUMBER_PROBLEM);

	/* Text pasted from a page or a word processor has no-break and zero-width spaces. */
	for (char *at = line; *at; at++) {
		gunichar character = *at & 0x80 ? g_utf8_get_char_validated(at, -1) : 0;

		if (g_unichar_isspace(character) || character == 0x200b || character == 0xfeff)
			memset(at, ' ', (size_t)(g_utf8_next_char(at) - at));
	}

	if (colon) {
		*colon = '\0';
		error = parse_weight(parser, line, &weight);
	}
	if (!error)
		error = parse_units(parser, units);
	if (error)
		return error;
	if (parser->units->len == before)
		return colon ? input_fail(parser->input, parser->why, -EINVAL,
					  "no units after the weight")
			     : 0;
	g_array_append_val(parser->first, parser->units->len);
	g_array_append_val(parser->weights, weight);
	return 0;
}

static void take_units(struct parser *parser, struct requirements *list)
{
	guint count;
	g_autofree struct unit **unit =
		(void *)g_hash_table_get_keys_as_array(parser->known, &count);
	g_autofree uint32_t *rank = g_new(uint32_t, count);
	uint32_t *size = g_new(uint32_t, count);
	gsize references;
	uint32_t *units = g_array_steal(parser->units, &references);

	qsort(unit, count, sizeof(*unit), compare_names);
	list->unit_name = g_new(uint64_t, count);
	for (uint32_t i = 0; i < count; i++) {
		rank[unit[i]->number] = i;
		list->unit_name[i] = unit[i]->name;
		size[i] = 1;
	}
	for (gsize i = 0; i < references; i++)
		units[i] = rank[units[i]];
	list->problem.unit_count = count;
	list->problem.unit_size = size;
	list->problem.units = units;
	list->problem.first = g_array_steal(parser->first, NULL);
}

/* Fractions are scaled so that the heaviest weight is a billion. */
static void take_weights(struct parser *parser, struct requirements *list)
{
	uint32_t count = parser->weights->len;
	g_autofree double *real = g_array_steal(parser->weights, NULL);
	uint32_t *weight = g_new(uint32_t, count);
	double heaviest = 0;
	bool whole = true;

	for (uint32_t r = 0; r < count; r++) {
		heaviest = MAX(heaviest, real[r]);
		whole &= real[r] == floor(real[r]);
	}
	for (uint32_t r = 0; r < count; r++)
		weight[r] = (uint32_t)(whole ? real[r] : fmax(round(real[r] / heaviest * 1e9), 1));
	list->problem.requirement_count = count;
	list->problem.weight = weight;
	list->real_weight = whole ? NULL : g_steal_pointer(&real);
}

int requirements_parse(struct requirements *list, struct input *input, struct failure *why)
{
	g_autoptr(GHashTable) known = g_hash_table_new_full(hash_name, g_int64_equal, g_free, NULL);
	g_autoptr(GArray) units = g_array_new(false, false, sizeof(uint32_t));
	g_autoptr(GArray) first = g_array_new(false, true, sizeof(uint32_t));
	g_autoptr(GArray) weights = g_array_new(false, false, sizeof(double));
	struct parser parser = { input, why, known, units, g_array_set_size(first, 1), weights, 0 };

	*list = (struct requirements){ 0 };
	for (char *line; (line = input_next_line(input));) {
		int error = parse_line(&parser, line);

		if (error)
			return error;
	}
	take_units(&parser, list);
	take_weights(&parser, list);
	return 0;
}

void requirements_clear(struct requirements *list)
{
	g_free((void *)list->problem.unit_size);
	g_free((void *)list->problem.weight);
	g_free((void *)list->problem.first);
	g_free((void *)list->problem.units);
	g_free(list->unit_name);
	g_free(list->real_weight);
	*list = (struct requirements){ 0 };
}

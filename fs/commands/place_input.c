#include "fs/commands/place_input.h"

#include <errno.h>
#include <inttypes.h>
#include <jansson.h>
#include <math.h>

#include "fs/base/spreadsheet.h"
#include "fs/base/suggest.h"

/* Beyond this a number with a fraction or an exponent may not be the one that was written. */
#define MAX_EXACT_REAL 0x1p53

/* Spreadsheets and scripts write whole numbers as 100.0 or 1e6 too. */
static bool read_count(const json_t *value, uint64_t most, uint64_t *count)
{
	double real = json_real_value(value);

	if (json_is_integer(value) && json_integer_value(value) >= 0)
		*count = (uint64_t)json_integer_value(value);
	else if (json_is_real(value) && real >= 0 && real <= MAX_EXACT_REAL && real == floor(real))
		*count = (uint64_t)real;
	else
		return false;
	return *count <= most;
}

static int fail_kind(const char *field, const char *expected, const json_t *value,
		     struct failure *why)
{
	g_autofree char *text = json_dumps(value, JSON_ENCODE_ANY | JSON_REAL_PRECISION(15));
	const char *found = json_is_array(value)    ? "a list"
			    : json_is_object(value) ? "an object"
						    : text;

	return fail(why, -EINVAL, "%s must be %s, not %s", field, expected, found);
}

static int fail_count(const char *field, uint64_t most, const json_t *value, struct failure *why)
{
	g_autofree char *expected = g_strdup_printf("a whole number from 0 to %" PRIu64, most);

	return fail_kind(field, expected, value, why);
}

static int fail_missing(json_t *object, const char *field, const char *key, struct failure *why)
{
	const char *other;
	json_t *value;

	json_object_foreach(object, other, value)
		if (suggest_nearest(other, (const char *[]){ key, NULL }))
			return fail(why, -EINVAL, "%s is missing; is \"%s\" meant to be \"%s\"?",
				    field, other, key);
	return fail(why, -EINVAL, "%s is missing", field);
}

static int read_capacity(json_t *disk, size_t index, const char *key, uint64_t most,
			 uint64_t *capacity, struct failure *why)
{
	json_t *value = json_object_get(disk, key);

	if (read_count(value, most, capacity))
		return 0;
	g_autofree char *name = g_strdup_printf("disks[%zu]", index);
	g_autofree char *field = g_strconcat(name, ".", key, NULL);

	if (!json_is_object(disk))
		return fail_kind(name, "an object with \"storage\" and \"load\"", disk, why);
	return value ? fail_count(field, most, value, why) : fail_missing(disk, field, key, why);
}

static int read_disks(const json_t *list, struct placement_problem *problem, struct failure *why)
{
	struct placement_disk *disks = g_new(struct placement_disk, json_array_size(list) + 1);
	uint64_t total = 0, storage = 0, load = 0;

	problem->disks = disks;
	for (size_t i = 0; i < json_array_size(list); i++) {
		json_t *disk = json_array_get(list, i);
		int error = read_capacity(disk, i, "storage", UINT32_MAX, &storage, why)
				    ?: read_capacity(disk, i, "load", INT64_MAX, &load, why);

		if (error)
			return error;
		total += load;
		if (total > INT64_MAX)
			return fail(why, -ERANGE,
				    "disks[%zu].load takes the total past the limit of %" PRId64, i,
				    INT64_MAX);
		disks[problem->disk_count++] = (struct placement_disk){ (uint32_t)storage, load };
	}
	return 0;
}

static int read_demand(const json_t *list, struct placement_problem *problem, struct failure *why)
{
	uint64_t *demand = g_new(uint64_t, json_array_size(list) + 1), total = 0;

	problem->demand = demand;
	for (size_t i = 0; i < json_array_size(list); i++) {
		if (!read_count(json_array_get(list, i), INT64_MAX, &demand[i])) {
			g_autofree char *field = g_strdup_printf("demand[%zu]", i);

			return fail_count(field, INT64_MAX, json_array_get(list, i), why);
		}
		total += demand[i];
		if (total > INT64_MAX)
			return fail(why, -ERANGE,
				    "demand[%zu] takes the total past the limit of %" PRId64, i,
				    INT64_MAX);
		problem->object_count++;
	}
	return 0;
}

static int check_list(json_t *top, const char *key, struct failure *why)
{
	json_t *list = json_object_get(top, key);

	if (!list)
		return fail_missing(top, key, key, why);
	return json_is_array(list) ? 0 : fail_kind(key, "a list", list, why);
}

/* To JSON, [1,500, 2,250] is four numbers. So this looks at the text between brackets and strings.
 */
static int check_grouping(const struct input *input, struct failure *why)
{
	size_t line_number = 1, length;
	bool is_in_string = false;

	for (const char *at = input->text; *at;) {
		size_t size = strcspn(at, is_in_string ? "\"\\" : "\"[]{}:");
		g_autofree char *list = g_strndup(at, size);
		const char *grouped = is_in_string ? NULL : spreadsheet_find_grouped(list, &length);

		for (const char *before = list; *before && before != grouped; before++)
			line_number += *before == '\n';
		if (grouped)
			return fail(why, -EINVAL, "%s, line %zu: '%.*s' " GROUPED_NUMBER_PROBLEM,
				    input->name, line_number, (int)length, grouped);
		at += size;
		is_in_string ^= *at == '"';
		at += strnlen(at, *at == '\\' ? 2 : 1);
	}
	return 0;
}

int placement_problem_parse(const struct input *input, struct placement_problem **result,
			    struct failure *why)
{
	owned(placement_problem) problem = g_new0(struct placement_problem, 1);
	struct failure cause;
	json_error_t syntax;
	int error = check_grouping(input, why);

	if (error)
		return error;
	json_auto_t *top = json_loadb(input->text, input->size_bytes,
				      JSON_DECODE_ANY | JSON_REJECT_DUPLICATES, &syntax);

	if (!top)
		return fail(why, -EINVAL, "%s, line %d, column %d: not valid JSON: %s", input->name,
			    syntax.line, syntax.column, syntax.text);
	error = json_is_object(top)
			? check_list(top, "disks", &cause) ?: check_list(top, "demand", &cause)
			: fail_kind("the input", "an object with \"disks\" and \"demand\"", top,
				    &cause);

	error = error ?: read_disks(json_object_get(top, "disks"), problem, &cause);
	error = error ?: read_demand(json_object_get(top, "demand"), problem, &cause);
	if (error)
		return fail(why, error, "%s: %s", input->name, cause.message);
	*result = g_steal_pointer(&problem);
	return 0;
}

void placement_problem_free(struct placement_problem *problem)
{
	g_free((void *)problem->disks);
	g_free((void *)problem->demand);
	g_free(problem);
}

#include "fs/commands/requirements.h"

#include <criterion/criterion.h>
#include <inttypes.h>

/* The requirements in their plainest form, or the complaint. */
static char *reread(const char *text)
{
	g_auto(input_text) input = { 0 };
	g_auto(requirement_list) list = { 0 };
	const struct problem *problem = &list.problem;
	struct failure why;

	if (input_from_memory(&input, "f", text, strlen(text), &why) ||
	    requirements_parse(&list, &input, &why))
		return g_strdup(why.message);

	GString *plain = g_string_new(NULL);

	for (uint32_t unit = 1; unit < problem->unit_count; unit++)
		cr_assert_lt(list.unit_name[unit - 1], list.unit_name[unit]);
	for (uint32_t r = 0; r < problem->requirement_count; r++) {
		g_string_append_printf(plain, "%u:", problem->weight[r]);
		for (uint32_t i = problem->first[r]; i < problem->first[r + 1]; i++)
			g_string_append_printf(plain, " %" PRIu64,
					       list.unit_name[problem->units[i]]);
		g_string_append_c(plain, '\n');
	}
	return g_string_free(plain, false);
}

static void assert_all(const char *const (*pairs)[2], size_t count)
{
	for (size_t i = 0; i < count; i++) {
		g_autofree char *got = reread(pairs[i][0]);

		cr_expect(g_str_has_prefix(got, pairs[i][1]) &&
				  (got[0] == 'f' || g_str_equal(got, pairs[i][1])),
			  "'%s' gave '%s'", pairs[i][0], got);
	}
}

Test(requirements, are_read_as_people_write_them)
{
	static const char *const pairs[][2] = {
		{ "# only a comment\n\n", "" },
		{ "7 3\n3: 3,1", "1: 7 3\n3: 3 1\n" },
		{ "\t 2 :\t7 , 3,,\r\n,,,\r\n5 # 4: 9\r\n", "2: 7 3\n1: 5\n" },
		{ "4 4 004 2 4\n4", "1: 4 2\n1: 4\n" },
		{ "18446744073709551615 0 4294967296", "1: 18446744073709551615 0 4294967296\n" },
		{ "\"2:\";\"7\";\"3\"", "2: 7 3\n" },
		{ "1\xc2\xa0"
		  "2\xe2\x80\x8b 3 # caf\xe9",
		  "1: 1 2 3\n" },
		{ "900.0,5.00,1e+05,2.048E+03", "1: 900 5 100000 2048\n" },
		{ "2.0: 1\n1e3: 2\n4294967295: 3", "2: 1\n1000: 2\n4294967295: 3\n" },
		{ "0.25: 1\n.5: 2\n1e-30: 3", "500000000: 1\n1000000000: 2\n1: 3\n" },
	};

	assert_all(pairs, G_N_ELEMENTS(pairs));
}

Test(requirements, an_error_value_is_no_comment)
{
	static const char *const pairs[][2] = {
		{ "1\n2,#N/A,3", "f, line 2: '#N/A' is a spreadsheet's error value" },
		{ "#REF!\t2", "f, line 1: '#REF!' is" },
		{ "1 #DIV/0! 2", "f, line 1: '#DIV/0!' is" },
		{ "#VALUE!: 1 2", "f, line 1: '#VALUE!' is" },
		{ "\"1\";\"#NAME?\"", "f, line 1: '#NAME?' is" },
		{ "1;#NV", "f, line 1: '#NV' is" },
		{ "1;#¡NUM!", "f, line 1: '#¡NUM!' is" },
		{ "1;#Н/Д", "f, line 1: '#Н/Д' is" },
		{ "1\t#####\t2", "f, line 1: '#####' is" },
		{ "#####\n### 3 rooms\n#TODO\n#Why?\n#N/A is skipped\n#I/O\n#NB!: cold\n1 # N/A\n2 "
		  "#3/4",
		  "1: 1\n1: 2\n" },
	};

	assert_all(pairs, G_N_ELEMENTS(pairs));
}

Test(requirements, thousands_are_not_taken_for_two_units)
{
	static const char *const pairs[][2] = {
		{ "1\n1,000", "f, line 2: '1,000' may be one number or several" },
		{ "7,\"1,234\"", "f, line 1: '1,234' may be" },
		{ "\"1,234\"", "f, line 1: '1,234' may be" },
		{ "3: 7 1,234,567", "f, line 1: '1,234,567' may be" },
		{ "1,234\t7", "f, line 1: '1,234' may be" },
		{ "1,234, 5,678", "f, line 1: '1,234' may be" },
		{ "7,2,048,9", "f, line 1: '2,048' may be" },
		{ "100,000", "f, line 1: '100,000' may be" },
		{ "1 000", "f, line 1: '1 000' may be" },
		{ "7;1 234", "f, line 1: '1 234' may be" },
		{ "7 1\u202f234", "f, line 1: '1\u202f234' may be" },
		{ "1,000: 2", "f, line 1: '1,000' is not a weight" },
		{ "3: 5,700,,\n7,1,234,9\n1 234\n8 1 234",
		  "3: 5 700\n1: 7 1 234 9\n1: 1 234\n1: 8 1 234\n" },
		{ "  5 100  12 700\n 12   5 100", "1: 5 100 12 700\n1: 12 5 100\n" },
		{ "007,100,005\n100 005\n1, 000 # 1,000", "1: 7 100 5\n1: 100 5\n1: 1 0\n" },
	};

	assert_all(pairs, G_N_ELEMENTS(pairs));
}

Test(requirements, a_mistake_is_named_with_its_line)
{
	static const char *const pairs[][2] = {
		{ "1\r\n\r\n2 x3 4", "f, line 3: 'x3' is not a unit number" },
		{ "1 -2", "f, line 1: '-2' is not a unit number" },
		{ "1-5", "f, line 1: '1-5' is not a unit number" },
		{ "1.000", "f, line 1: '1.000' is not a unit number" },
		{ "1.5", "f, line 1: '1.5' is not a unit number" },
		{ "1.23457E+11", "f, line 1: '1.23457E+11' is not a unit number" },
		{ "1: 2: 3", "f, line 1: '2:' is not a unit number" },
		{ "\x1b[2J", "f, line 1: '\\x1b[2J' is not a unit number" },
		{ "18446744073709551616",
		  "f, line 1: '18446744073709551616' is above the largest" },
		{ "0,5: 1", "f, line 1: '0,5' is not a weight" },
		{ "1 2: 3", "f, line 1: '1 2' is not a weight" },
		{ "nan: 1", "f, line 1: 'nan' is not a weight" },
		{ "0x10: 1", "f, line 1: '0x10' is not a weight" },
		{ "0: 1", "f, line 1: '0' is out of range" },
		{ "-1: 1", "f, line 1: '-1' is out of range" },
		{ "1e999: 1", "f, line 1: '1e999' is out of range" },
		{ ": 1", "f, line 1: no weight before the ':'" },
		{ "1\n3: # 4", "f, line 2: no units after the weight" },
	};

	assert_all(pairs, G_N_ELEMENTS(pairs));
}

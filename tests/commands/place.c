#include <criterion/criterion.h>

#include "tests/commands/run.h"

#define DISK "{\"storage\": 2, \"load\": 100}"
#define BIG_DISK "{\"storage\": 4, \"load\": 60}"

TestSuite(place, .init = scratch_enter, .fini = scratch_leave);

Test(place, prints_the_disks_in_input_order)
{
	static const char expected[] =
		"{\"served\": 170, \"disks\": [\n"
		"  [{\"object\": 0, \"clients\": 80}, {\"object\": 2, \"clients\": 40}],\n"
		"  [],\n"
		"  [{\"object\": 0, \"clients\": 50}]]}\n";

	file_put("in",
		 "{\"demand\": [130, 0, 4e1],\n\"disks\": [{\"storage\": 3.0, \"load\": 150},\n"
		 "{\"storage\": 0, \"load\": 9}, {\"storage\": 1, \"load\": 50, \"name\": "
		 "\"sdb\"}]}\n");
	assert_succeeds("huddlectl place in");
	cr_assert_str_eq(last_run.output, expected);
	assert_succeeds("sed 's/$/\\r/' in | iconv -f utf-8 -t utf-16 | huddlectl place -");
	cr_assert_str_eq(last_run.output, expected);
}

Test(place, takes_commas_without_blanks_and_any_in_a_string)
{
	file_put("in", "{\"note\":\"\\\" "
		       "1,000\",\"disks\":[{\"storage\":3,\"load\":900}],\"demand\":[1,500,250]}");
	assert_succeeds("huddlectl place in");
	assert_contains(last_run.output, "\"served\": 751,");
}

Test(place, chooses_its_method)
{
	file_put("in", "{\"disks\": [" BIG_DISK "," BIG_DISK "," BIG_DISK "],"
		       "\"demand\": [10, 10, 10, 10, 10, 10, 19, 19, 19, 19, 19, 19]}");
	assert_succeeds("huddlectl place in");
	assert_contains(last_run.output, "\"served\": 160,");
	assert_succeeds("huddlectl place --method ptas --epsilon 0.05 in");
	assert_contains(last_run.output, "\"served\": 174,");
	assert_refused(2, "--epsilon must be above 0", "huddlectl place --epsilon 0 in");
	assert_refused(2, "--epsilon needs a number", "huddlectl place --epsilon nan in");
}

Test(place, says_why_the_scheme_refuses)
{
	assert_succeeds("printf '{\"disks\": [%%s], \"demand\": [%%s]}' "
			"\"$(yes '" DISK "' | head -40 | paste -sd,)\" $(seq -s, 80) >in");
	assert_refused(1, "--epsilon 0.18 would do", "huddlectl place --epsilon 0.01 in");
	assert_succeeds("huddlectl place --epsilon 0.18 in");
	file_put("in", "{\"disks\": [" DISK "," BIG_DISK "], \"demand\": [1]}");
	assert_refused(1, "the same ratio", "huddlectl place --method ptas in");
}

Test(place, names_the_field_that_is_wrong)
{
	static const char *const cases[][2] = {
		{ "", "line 1, column 0: not valid JSON" },
		{ "[]", "the input must be an object" },
		{ "{\"disks\": [], \"disks\": []}", "duplicate object key" },
		{ "{\"disks\": [], \"demands\": []}", "demand is missing; is \"demands\" meant" },
		{ "{\"disks\": 3, \"demand\": []}", "disks must be a list, not 3" },
		{ "{\"disks\": [" DISK ", 7], \"demand\": []}", "disks[1] must be an object" },
		{ "{\"disks\": [{\"storage\": 1}], \"demand\": []}", "disks[0].load is missing" },
		{ "{\"disks\": [{\"storage\": 4294967296}], \"demand\": []}",
		  "disks[0].storage must" },
		{ "{\"disks\": [], \"demand\": [1, -2]}", "demand[1] must be a whole number" },
		{ "{\"disks\": [],\n\"demand\": [7,\n1,500, 2,250]}",
		  "line 3: '1,500' may be one number" },
		{ "{\"disks\": [{\"storage\": 1, \"load\": 1,000}]}",
		  "line 1: '1,000' may be one number" },
		{ "{\"disks\": [],\n\"demand\": [#N/A]}", "line 2, column 12: not valid JSON" },
		{ "{\"disks\": [], \"demand\": [1.5]}", "not 1.5" },
		{ "{\"disks\": [], \"demand\": [\"7\"]}", "not \"7\"" },
		{ "{\"disks\": [], \"demand\": [9223372036854775807, 1]}",
		  "demand[1] takes the total" },
	};

	for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
		file_put("in", cases[i][0]);
		assert_refused(1, cases[i][1], "huddlectl place in");
	}
	assert_refused(1, "larger than the limit", "truncate -s 129M in; huddlectl place in");
}

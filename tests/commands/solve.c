/* huddlectl solve, as a user runs it. */
#include <criterion/criterion.h>
#include <glib.h>
#include <jansson.h>
#include <sys/wait.h>

struct solved {
	int status;
	char *output;
	char *errors;
};

/* `source` is a shell command whose output becomes standard input. */
static struct solved solve(const char *source, const char *arguments)
{
	g_autofree char *script =
		g_strdup_printf("cd \"$0\" && %s | ./huddlectl solve %s", source, arguments);
	struct solved solved;

	cr_assert(g_spawn_sync(NULL, (char *[]){ "/bin/sh", "-c", script, BUILD_DIR, NULL }, NULL,
			       0, NULL, NULL, &solved.output, &solved.errors, &solved.status,
			       NULL));
	solved.status = WEXITSTATUS(solved.status);
	return solved;
}

static void expect(const char *source, const char *arguments, int status, const char *text)
{
	struct solved solved = solve(source, arguments);

	cr_expect_eq(solved.status, status, "%s: %s", arguments, solved.errors);
	cr_expect(strstr(status ? solved.errors : solved.output, text), "%s: %s%s", arguments,
		  solved.output, solved.errors);
	cr_expect_str_empty(status ? solved.output : solved.errors);
	g_free(solved.output);
	g_free(solved.errors);
}

#define TRIANGLE "printf '3: 900 5\\n2: 5,70\\n70 900 70\\n'"

Test(solve, prints_the_users_numbers_in_input_order)
{
	const json_int_t wanted[3][2] = { { 900, 5 }, { 5, 70 }, { 70, 900 } };
	struct solved solved = solve(TRIANGLE, "--redundancy 1.34 -");
	json_auto_t *root = json_loads(solved.output, 0, NULL);
	json_t *layout;
	json_int_t est;
	int at[3][2];

	cr_assert_eq(json_unpack(root, "{s:I, s:o, s:[[ii!][ii!][ii!]!]!}", "est", &est, "layout",
				 &layout, "requirements", &at[0][0], &at[0][1], &at[1][0],
				 &at[1][1], &at[2][0], &at[2][1]),
		     0);
	cr_assert_eq(est, 12);
	cr_assert_eq(json_array_size(layout), 4);
	for (int r = 0; r < 3; r++) {
		cr_assert_eq(abs(at[r][0] - at[r][1]), 1);
		for (int i = 0; i < 2; i++)
			cr_assert_eq(json_integer_value(json_array_get(layout, at[r][i])),
				     wanted[r][i]);
	}
	g_free(solved.output);
	g_free(solved.errors);
}

Test(solve, takes_its_options)
{
	expect(TRIANGLE, "-r 1 --threads 1 --time-limit 1000 -", 0, "{\"est\": 13,");
	expect("echo 9 3 5", "--method copy-move -", 0, "\"layout\": [3, 5, 9]");
	expect("printf '0.25: 1 2\\n0.1: 3'", "-", 0, "{\"est\": 0.6,");
	expect("echo '# nothing'", "-", 0,
	       "{\"est\": 0,\n \"layout\": [],\n \"requirements\": []}");
}

/* Six units in a ring of pairs. Folded, each gap is short; cut open, one is long. */
#define RING "printf '1 2\\n2 3\\n3 4\\n4 5\\n5 6\\n6 1\\n'"

Test(solve, a_seek_caps_what_a_gap_costs)
{
	expect(RING, "-r 1 --seek 1 -", 0, "{\"est\": 16,\n \"cost\": 13,\n \"layout\"");
	expect(RING, "-r 1 -s 2 -m copy-move -", 0, "\"cost\": 14,");
	expect(RING, "-r 1.2 -s 2 -m copy-move -", 0, "\"cost\": 12,");
	expect(RING, "-r 1 --seek 4294967295 -", 0, "{\"est\": 16,\n \"cost\": 16,");
	expect("printf '0.25: 1 2\\n0.1: 3'", "--seek 1 -", 0, "\"cost\": 0.6,");
	expect("echo '# nothing'", "--seek 1 -", 0, "\"cost\": 0,");
}

Test(solve, names_what_it_refuses)
{
	expect("printf '1 2\\r\\n3 four\\r\\n'", "-", 1, "standard input, line 2: 'four'");
	expect("true", "missing.txt", 1, "missing.txt: No such file");
	expect("true", "-r 0.5 -", 2, "--redundancy must be at least 1");
	expect("true", "--time-limit 0 -", 2, "--time-limit must be above 0");
	expect("true", "--threads 1.5 -", 2, "--threads must be a whole number");
	expect("true", "--seek 0 -", 2, "--seek must be a whole number from 1 to 4294967295");
	expect("true", "--seek 2.5 -", 2, "not '2.5'");
	expect("true", "--seek 4294967296 -", 2, "not '4294967296'");
	expect("true", "--seek far -", 2, "--seek needs a number");
	expect("true", "--method worst -", 2, "'worst'");
}

Test(solve, says_when_the_time_limit_ended_it)
{
	struct solved solved = solve(TRIANGLE, "--time-limit 1e-9 -");

	cr_assert_eq(solved.status, 0);
	cr_assert(strstr(solved.output, "\"layout\": [900, 5, 70]"));
	cr_assert(strstr(solved.errors, "the time limit ended the search"));
	g_free(solved.output);
	g_free(solved.errors);
}

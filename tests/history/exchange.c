#include <criterion/criterion.h>

#include "fs/base/path.h"
#include "fs/history/exchange.h"

#define NOW_S 1800000000
#define HEAD "huddlefs-history 1\nfile 0 a\n"

/* Written by format 1, and never to be changed. */
static char *frozen_export(void)
{
	char *text;

	cr_assert(g_file_get_contents(SOURCE_DIR "/tests/history/format-1.history", &text, NULL,
				      NULL));
	return text;
}

static int read_text(struct history *history, const char *text, struct failure *why)
{
	g_auto(input_text) input = { 0 };

	return input_from_memory(&input, "in", text, strlen(text), why)
		       ?: exchange_read(history, &input, &(struct trace_setting){ 0 }, NOW_S, why);
}

static void assert_reads_as(const char *text, const char *expected)
{
	owned(history) history = history_new();
	struct failure why;

	cr_assert_eq(read_text(history, text, &why), 0, "%s", why.message);
	g_autoptr(GString) written = exchange_write(history);

	cr_assert_str_eq(written->str, expected);
}

static void assert_refused(const char *text, const char *message)
{
	owned(history) history = history_new();
	struct failure why;

	cr_assert_lt(read_text(history, text, &why), 0, "%.200s", text);
	cr_assert(strstr(why.message, message), "no '%s' in: %s", message, why.message);
}

Test(exchange, reads_and_writes_format_1)
{
	g_autofree char *text = frozen_export();
	owned(history) history = history_new();
	uint32_t count;

	cr_assert_eq(read_text(history, text, NULL), 0);
	cr_assert_str_eq(history->paths->pdata[0], "scene/block 00.bin");
	cr_assert_str_eq(history->paths->pdata[1], "caf\xe9\n100%");
	const struct extent *extents = trace_extents(&history->trace, 0, &count);

	cr_assert_eq(count, 3);
	cr_assert(extents[2].first_page == UINT64_C(1) << 40 && extents[2].page_count == 16384);
	cr_assert_eq(trace_visit(&history->trace, 0)->think_us, 350);
	cr_assert_eq(trace_visit(&history->trace, 1)->pause_us, 16000);
	assert_reads_as(text, text);
}

Test(exchange, joins_files_by_path_and_keeps_streams_apart)
{
	assert_reads_as("\xef\xbb\xbf# node 1\r\n" HEAD
			"\r\n requirement\t0  0:1+1 \r\nvisit 0 7 5 0 0\nend\n"
			"huddlefs-history 1\nfile 0 b\nfile 1 a\nrequirement 0 1:2+1 0:3+1\n"
			"visit 0 7 9999999999 0 0\nend",
			HEAD "file 1 b\nrequirement 0 0:1+1\nrequirement 1 0:2+1 1:3+1\n"
			     "visit 0 0 5 0 0\nvisit 1 1 1800000000 0 0\nend\n");
}

Test(exchange, cuts_a_trace_at_pauses_and_where_the_clock_goes_back)
{
	assert_reads_as("0\t./a\t0\t4096\n10\ta\t4096\t1\r\n30\td//b c\t4095\t2\t\n40\ta\t9\t0\n\n"
			"500040\ta\t 40960 \t100\n7\ta\t0\t1\n",
			HEAD "file 1 d/b%20c\nrequirement 0 0:0+2 1:0+2\nrequirement 1 "
			     "0:10+1\nrequirement 2 0:0+1\n"
			     "visit 0 0 1800000000 0 30\nvisit 1 0 1800000000 500010 0\nvisit 2 2 "
			     "1800000000 0 0\nend\n");
}

Test(exchange, refuses_paths_that_leave_the_dataset)
{
	static const char *const paths[] = { "../a", "/etc/a", "a/../../b", "./../a",
					     "a/..", "//a",    "a/",	    "." };

	for (size_t i = 0; i < G_N_ELEMENTS(paths); i++) {
		g_autofree char *trace = g_strdup_printf("0\ta\t0\t1\n1\t%s\t0\t1\n", paths[i]);
		g_autofree char *export = g_strdup_printf(HEAD "file 1 %s\nend\n", paths[i]);

		assert_refused(trace, "line 2: the path");
		assert_refused(export, "line 3: the path");
	}
	assert_refused(HEAD "file 1 %2e%2E%2fa\nend\n", "'../a' must be relative");
	assert_refused(HEAD "file 1 a%00b\nend\n", "bad % escape");
}

Test(exchange, names_the_line_and_the_cause)
{
	assert_refused("\n# nothing\n", "in is empty");
	assert_refused("huddlefs-history 2\nend\n", "line 1: the history has format 2");
	assert_refused(HEAD, "cut short");
	assert_refused(HEAD "file 2 b\n", "line 3: the file's number is 2, but the next one is 1");
	assert_refused(HEAD "file 1 b c\n", "unexpected 'c'");
	assert_refused(HEAD "requirement 0\n", "has no range");
	assert_refused(HEAD "requirement 0 1:0+1\n", "defines file 1");
	assert_refused(HEAD "requirement 0 0:0+0\n", "a range is empty");
	assert_refused(HEAD "requirement 0 0:0\n", "page count is missing");
	assert_refused(HEAD "requirement 0 0:0+16385\n", "from 0 to 16384");
	assert_refused(HEAD "requirement 0 0:0+16384 0:0+16384 0:0+1\n", "32768 pages");
	assert_refused(HEAD "visit 0 0 0 0 0\n", "defines requirement 0");
	assert_refused(HEAD "end\nmore\n", "line 4: expected 'huddlefs-history'");
	assert_refused("0 a 0 1\n", "four fields with tabs");
	assert_refused("#N/A\ta\t0\t1\n", "the time must be");
	assert_refused("0\ta\t-1\t1\n", "the offset must be a whole number");
	assert_refused("0\ta\t0\t99999999999999999999\n", "the length must be");
}

Test(exchange, refuses_more_visits_than_a_catalog_keeps)
{
	g_autoptr(GString) text = g_string_new(HEAD "requirement 0 0:0+1\n");

	for (int i = 0; i <= MAX_HISTORY_VISITS; i++)
		g_string_append(text, "visit 0 0 0 0 0\n");
	assert_refused(text->str, "limited to 1000000 visits");
}

/* The daemon reads again what huddlectl wrote, so whatever is accepted has to survive that. */
Test(exchange, whatever_it_accepts_it_can_write_and_read_again)
{
	static const char alphabet[] = "0123456789 \t\n:+%./#a\xff";
	g_autofree char *export = frozen_export();
	const char *samples[] = {
		export, "0\ta/b\t4095\t99999999999\n9\t./c\t4611686018000000000\t70000000\n"
	};
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	int accepted = 0;

	for (int round = 0; round < 4000; round++) {
		g_autofree char *text = g_strdup(samples[round % 2]);
		owned(history) history = history_new();

		for (int i = 0; i <= round % 3; i++)
			text[g_rand_int(random) % strlen(text)] =
				alphabet[g_rand_int(random) % strlen(alphabet)];
		if (read_text(history, text, NULL))
			continue;
		g_autoptr(GString) written = exchange_write(history);
		owned(history) again = history_new();

		cr_assert_eq(read_text(again, written->str, NULL), 0, "%s", written->str);
		cr_assert_eq(again->trace.extents->len, history->trace.extents->len);
		for (uint32_t i = 0; i < again->paths->len; i++)
			cr_assert(path_is_inside(again->paths->pdata[i],
						 strlen(again->paths->pdata[i])));
		accepted++;
	}
	cr_assert_gt(accepted, 400);
}

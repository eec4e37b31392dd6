#include "fs/history/exchange.h"
#include "tests/commands/run.h"

#define HEADER "time\tpath\toffset\tlength\n"
#define ROWS "0\td/a b\t65536\t8192\n250\tc\t0\t4096\n"
#define READS "0: d/a b 16+2, c 0+1 (0, 250)\n"

TestSuite(plain_trace, .init = scratch_enter, .fini = scratch_leave);

/* Each visit as "STREAM: PATH FIRST+COUNT, ... (PAUSE, THINK)", or the complaint. */
static char *reread(const char *text, const struct trace_setting *setting)
{
	g_auto(input_text) input = { 0 };
	owned(history) history = history_new();
	struct failure why;

	if (input_from_memory(&input, "f", text, strlen(text), &why) ||
	    exchange_read(history, &input, setting, 0, &why))
		return g_strdup(why.message);
	GString *plain = g_string_new(NULL);

	for (uint32_t v = 0, count; v < history->trace.visits->len; v++) {
		const struct visit *visit = trace_visit(&history->trace, v);
		const struct extent *extents =
			trace_extents(&history->trace, visit->requirement, &count);

		g_string_append_printf(plain, "%u:", visit->stream);
		for (uint32_t i = 0; i < count; i++)
			g_string_append_printf(plain, "%s %s %u+%u", i ? "," : "",
					       (char *)history->paths->pdata[extents[i].file],
					       (uint32_t)extents[i].first_page,
					       extents[i].page_count);
		g_string_append_printf(plain, " (%u, %u)\n", visit->pause_us, visit->think_us);
	}
	return g_string_free(plain, false);
}

/* Of a complaint, the beginning is enough. */
static void expect_in(const struct trace_setting *setting, const char *text, const char *expected)
{
	g_autofree char *got = reread(text, setting);

	cr_expect(*expected == 'f' ? g_str_has_prefix(got, expected) : g_str_equal(got, expected),
		  "'%s' gave '%s'", text, got);
}

static void expect(const char *text, const char *expected)
{
	expect_in(&(struct trace_setting){ 0 }, text, expected);
}

Test(plain_trace, is_read_as_people_save_it)
{
	expect(ROWS, READS);
	expect(HEADER ROWS, READS);
	expect("0,d/a b,65536,8192\n250,c,0,4096\n", READS);
	expect("0, d/a b, 65536, 8192,,\n,,,\n250, \"c\" , 0, 4096", READS);
	expect("0|d/a b|65536|8192\n250|c|0|4096\n", READS);
	expect("\t0\td/a b\t65536\t8192\t\n\t250\tc\t0\t4096\n", READS);
	expect("0.0,d/a b,65536.0,8192.00\n250.0,c,0.0,4096.0\n", READS);
	expect("0E+00,d/a b,6.5536E+04,8192\n2.5e+02,c,0,4096\n", READS);
	expect("sep=;\r\nReads of shot 12;;;\r\n2027-01-02;;;\r\n;;;\r\n"
	       "\"Time\";\"Path\";\"Offset\";\"Length\"\r\n"
	       "\"0\";\"d/a b\";\"65536\";\"8192\"\r\n\"250\";\"c\";\"0\";\"4096\"\r\n",
	       READS);
	expect(HEADER "0\td/a b\t65536\t8192\n#Second half\n" HEADER "250\tc\t0\t4096\n", READS);
}

Test(plain_trace, a_header_gives_the_order_and_the_unit)
{
	expect(",FileName,Size (bytes),pid,file_offset,timestamp_us,note\n"
	       "0,d/a b,8192,7,65536,0,first\n1,c,4096,7,0,250\n",
	       READS);
	expect("time_s,file,pos,len\n1700000000.5,d/a b,65536,8192\n1700000000.50025,c,0,4096\n",
	       READS);
	expect("Time [ms],file,pos,len\n0,d/a b,65536,8192\n0.25,c,0,4096\n", READS);
	expect("Time (µs),file,pos,len\n0,d/a b,65536,8192\n250,c,0,4096\n", READS);
	expect("ns,file,pos,len\n0,d/a b,65536,8192\n2.5e5,c,0,4096\n", READS);
	expect("timestamps\tpath\toffset\tbytes\n" ROWS, READS);
}

Test(plain_trace, a_name_keeps_its_quotation_marks_and_separators)
{
	expect("0,\"a, \"\"b\"\"\",0,1\n", "0: a, \"b\" 0+1 (0, 0)\n");
	expect("0\t\"a\" b,c;d \t0\t1\n", "0: \"a\" b,c;d  0+1 (0, 0)\n");
	expect("0\t\"a\t0\t1\n", "0: \"a 0+1 (0, 0)\n");
	expect("0\t007\t0\t1\n", "0: 007 0+1 (0, 0)\n");
}

Test(plain_trace, what_could_be_misread_is_refused)
{
	expect(HEADER, "f has no reads");
	expect("time,path,offset_sectors,length\n0,a,1,1\n",
	       "f, line 1: this is no read, and as a header it has no column 'offset'");
	expect("time,path,offset,size,length\n", "f, line 1: both 'size' and 'length' may be");
	expect("0\ta\tx\t1\n" ROWS, "f, line 1: the offset must be");
	expect(HEADER "0.5\ta\t0\t1\n", "f, line 2: without a unit in the header, such as time_s");
	expect("time_s,path,offset,length\n1e99,a,0,1\n", "f, line 2: the time must be a number");
	expect(HEADER "0\ta\t65,536\t1\n", "f, line 2: the offset must be a whole number");
	expect(HEADER "0\ta\t4.000\t1\n", "f, line 2: the offset must be a whole number");
	expect(HEADER "0\ta\t0\n", "f, line 2: the length is missing");
	expect("time,path,offset,length\n0,a,65,536,1\n", "f, line 2: there are 5 fields");
	expect("0,a,0,1\n#DIV/0!,a,0,1\n", "f, line 2: the time must be");
	expect("0,a,0,1\n#N/A,#N/A,#N/A,#N/A\n", "f, line 2: this is no read");
}

Test(plain_trace, absolute_paths_lie_in_the_dataset_or_the_mount_under_any_name)
{
	g_autofree char *here = realpath(".", NULL);
	const struct trace_setting setting = { .roots = (const char *[]){ "data/", "link-to-mount",
									  NULL } };
	static const char *const inside[] = { "data", "/./data/", "mount", "link-to-data",
					      "mount/." };
	static const char *const outside[] = { "database/c", "c", "data/../c", "data/" };

	assert_succeeds("mkdir data mount && ln -s data link-to-data && ln -s mount link-to-mount");
	for (size_t i = 0; i < G_N_ELEMENTS(inside); i++) {
		g_autofree char *text =
			g_strdup_printf("0,%s/%s/d/a b,65536,8192\n250,c,0,4096", here, inside[i]);

		expect_in(&setting, text, READS);
	}
	for (size_t i = 0; i < G_N_ELEMENTS(outside); i++) {
		g_autofree char *text = g_strdup_printf("0,c,0,1\n0,%s/%s,0,1", here, outside[i]);

		expect_in(&setting, text, "f, line 2: the path");
	}
	expect_in(&(struct trace_setting){ .roots = (const char *[]){ "/", NULL } }, "0,/c,0,1",
		  "0: c 0+1 (0, 0)\n");
}

Test(plain_trace, only_what_misses_the_page_cache_is_recorded)
{
	expect("0,a,8192,4096\n10,b,8192,4096\n20,a,8200,100\n30,a,0,20480\n",
	       "0: a 2+1, b 2+1, a 0+2, a 3+2 (0, 30)\n");
	/* The time spent on hits makes a pause. */
	expect("0,a,0,1\n400000,a,0,1\n800000,b,0,1\n", "0: a 0+1 (0, 0)\n0: b 0+1 (800000, 0)\n");
	expect_in(&(struct trace_setting){ .page_cache_bytes = 1 << 20 },
		  "0,a,0,1\n0,b,0,1048576\n0,a,0,1\n0,a,0,1\n",
		  "0: a 0+1, b 0+256, a 0+1 (0, 0)\n");
}

Test(plain_trace, each_run_begins_with_an_empty_cache)
{
	expect("5,a,0,1\n4,a,0,1\n59000000,a,0,1\n119000000,a,0,1\n",
	       "0: a 0+1 (0, 0)\n1: a 0+1 (0, 0)\n2: a 0+1 (0, 0)\n");
}

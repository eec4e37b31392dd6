/* huddlectl simulate, as a user runs it. */
#include <jansson.h>

#include "tests/commands/run.h"

/* Six runs read the same 64 scattered pages of a sparse file. */
static void make_history(void)
{
	g_autoptr(GString) text = g_string_new("huddlefs-history 1\nfile 0 scene\nrequirement 0");

	scratch_enter();
	for (int i = 0; i < 64; i++)
		g_string_append_printf(text, " 0:%d+1", i * 37 % 64 * 1000);
	for (int run = 0; run < 6; run++)
		g_string_append_printf(text, "\nvisit 0 %d 1700000000 0 0", run);
	file_put("./history", g_string_append(text, "\nend\n")->str);
	file_put("./trace", "0\tscene\t0\t4096\n0\tscene\t4096000\t4096\n");
	assert_succeeds("mkdir data && truncate -s 300M data/scene");
}

TestSuite(simulate, .init = make_history, .fini = scratch_leave);

static double figure(const char *key, const char *arguments)
{
	assert_succeeds("huddlectl simulate data history -o device=hdd %s", arguments);
	json_auto_t *outcome = json_loads(last_run.output, 0, NULL);

	cr_assert_eq(json_object_size(outcome), 7, "%s", last_run.output);
	cr_assert(json_is_number(json_object_get(outcome, key)), "%s", last_run.output);
	return json_number_value(json_object_get(outcome, key));
}

Test(simulate, replays_the_held_back_runs_or_the_test_and_writes_nothing)
{
	cr_assert_float_eq(figure("bare_stall_s", ""), 2 * 64 * 6e-3, 0.1);
	cr_assert_str_empty(last_run.errors);
	cr_assert_float_eq(figure("bare_stall_s", "--test history"), 6 * 64 * 6e-3, 0.3);
	cr_assert_lt(figure("stall_s", ""), 0.3);
	cr_assert_eq(figure("store_bytes", ""), 64 * 4096);
	assert_contains(last_run.output, "\"requirements\": 1, \"median_runs\": 4,");
	assert_succeeds("test \"$(find . -type f | wc -l)\" = 3");
}

/* The share of the stall that has a cause. */
static double share_of(const char *cause, const char *arguments)
{
	double stall_s = figure("stall_s", arguments), sum_s = 0;
	json_auto_t *outcome = json_loads(last_run.output, 0, NULL);
	json_t *causes = json_object_get(outcome, "causes"), *part;
	const char *key;

	json_object_foreach(causes, key, part) {
		cr_assert_geq(json_number_value(part), 0, "%s", key);
		sum_s += json_number_value(part);
	}
	cr_assert_float_eq(sum_s, stall_s, stall_s * 1e-4);
	cr_assert(json_is_number(json_object_get(causes, cause)), "%s", last_run.output);
	return json_number_value(json_object_get(causes, cause)) / stall_s;
}

Test(simulate, splits_the_stall_by_its_causes)
{
	assert_succeeds(
		"seq 64 | awk '{ print 0, \"scene\", $1 * 37 %% 64 * 4096000 + 2048000, 4096 }'"
		" OFS='\\t' >elsewhere");
	cr_assert_gt(share_of("starting_s", ""), 0.5);
	cr_assert_eq(share_of("never_seen_s", ""), 0);
	cr_assert_gt(share_of("never_seen_s", "--test elsewhere --without around"), 0.8);
	cr_assert_gt(share_of("scattered_s", "-o norewrite --without around"), 0.7);
	cr_assert_gt(share_of("unused_bytes_s",
			      "--test elsewhere -o around.first_misses=4,around.prior_misses=99"),
		     0.4);
}

Test(simulate, takes_the_options_of_a_mount_and_of_the_machine)
{
	cr_assert_eq(figure("store_bytes", "-o norewrite"), 0);
	cr_assert_leq(figure("store_bytes", "-o max_size=100K"), 100 * 1024);
	cr_assert_lt(figure("bytes_read", "-o readers=2"), figure("bytes_read", "") * 0.6);
	cr_assert_lt(figure("stall_s", "-o store_device=ssd,page_cache=64M"),
		     figure("stall_s", ""));
	cr_assert_gt(figure("bytes_read", "-o norewrite,around.first_misses=4"),
		     figure("bytes_read", "-o norewrite --without around,speculation"));
}

Test(simulate, keeps_what_runs_read_of_a_share_for_the_later_ones)
{
	double unkept_s = figure("stall_s", "--test history -o share=20ms,max_size=4K,keep=never");

	cr_assert_float_eq(figure("bare_stall_s", "--test history -o share=20ms"), 6 * 64 * 20e-3,
			   1);
	cr_assert_lt(figure("stall_s", "--test history -o share=20ms,max_size=4K"), unkept_s * 0.8);
	cr_assert_eq(figure("stall_s", "-o share=500us"), figure("stall_s", "-o 'share=0.5 msec'"));
	cr_assert_eq(figure("store_bytes", "-o disks=4"), 64 * 4096);
}

Test(simulate, says_so_when_it_has_to_split_a_run)
{
	assert_succeeds("huddlectl simulate data - -o device=hdd <trace");
	assert_contains(last_run.errors, "too few runs");
}

Test(simulate, lists_the_policies_and_accepts_each)
{
	assert_succeeds("for word in $(huddlectl simulate --list-policies | awk '/^[a-z]/ { print "
			"\"without=\" $1 } /^  / { print $1 }'); do huddlectl simulate data trace "
			"-o device=hdd,$word >/dev/null || exit; echo $word; done");
	assert_contains(last_run.output, "without=polling\n");
	assert_contains(last_run.output, "forecast.recency=");
}

Test(simulate, names_the_cause_of_bad_input)
{
	file_put("./bad", "0\tscene\tzero\t4096\n");
	file_put("./outside", "0\t../history\t0\t4096\n");
	assert_refused(1, "bad, line 1", "huddlectl simulate data bad");
	assert_refused(1, "bad, line 1", "huddlectl simulate data history --test bad");
	assert_refused(1, "outside, line 1", "huddlectl simulate data outside");
	assert_refused(1, "nowhere", "huddlectl simulate nowhere history");
	assert_refused(2, "missing HISTORY", "huddlectl simulate data");
	assert_refused(2, "standard input", "huddlectl simulate data - --test -");
	assert_refused(2, "did you mean 'preload'",
		       "huddlectl simulate data history --without prelaod");
	assert_refused(2, "cannot be switched off",
		       "huddlectl simulate data history --without forecast");
	assert_refused(2, "from 0.5 to 1",
		       "huddlectl simulate data history -o forecast.recency=nan");
	assert_refused(2, "from 0.5 to 1", "huddlectl simulate data history -o forecast.recency");
	assert_refused(2, "unknown parameter", "huddlectl simulate data history -o forecast.=1");
	assert_refused(2, "from 1 to 64", "huddlectl simulate data history -o readers=65");
	assert_refused(2, "disks=0", "huddlectl simulate data history -o disks=0");
	assert_refused(2, "a round trip", "huddlectl simulate data history -o share");
	assert_refused(2, "a round trip", "huddlectl simulate data history -o share=1h");
	assert_refused(2, "with its unit", "huddlectl simulate data history -o share=5");
	assert_refused(2, "redundancy=0", "huddlectl simulate data history -o redundancy=0");
}

Test(simulate, warns_of_files_that_the_dataset_lacks)
{
	assert_succeeds("mkdir empty && huddlectl simulate empty history -o device=hdd");
	assert_contains(last_run.errors, "lacks 1 of the 1 files");
}

Test(simulate, warns_of_offsets_past_the_end_but_not_of_a_read_that_reaches_it)
{
	file_put("./trace", "0,scene,314568704,65536\n0,scene,0,1\n");
	assert_succeeds("huddlectl simulate data history -o device=hdd --test trace");
	cr_assert_str_empty(last_run.errors);
	assert_succeeds("echo 0,$PWD/data/scene,409600000,1 >>trace");
	assert_succeeds("huddlectl simulate data history -o device=hdd --test trace");
	assert_contains(last_run.errors,
			"1 of the 3 ranges checked lie past their files' ends, such "
			"as at offset 409600000 of 'scene', which has 314572800 bytes");
}

Test(simulate, takes_rereads_as_hits_in_a_trace_and_as_misses_in_an_export)
{
	assert_succeeds("for i in $(seq 64); do echo 0,scene,$((i * 4096000)),131072; done >once; "
			"cat once once once >thrice; "
			"sed 's/^visit 0 [0-9]/visit 0 0/' history >one-run");
	double once_s = figure("bare_stall_s", "--test once");

	cr_assert_eq(figure("bare_stall_s", "--test thrice"), once_s);
	cr_assert_eq(figure("stall_s", "--test thrice"), figure("stall_s", "--test once"));
	cr_assert_gt(figure("bare_stall_s", "--test thrice -o page_cache=4M"), 2.5 * once_s);
	cr_assert_gt(figure("bare_stall_s", "--test one-run"), 5 * 64 * 6e-3);
}

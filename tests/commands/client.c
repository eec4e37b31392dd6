/* The commands against a plain folder with a mount's files, whose every figure is known. */
#include <criterion/criterion.h>

#include "tests/commands/run.h"

/* A full pipe blocks the writer as a busy daemon does. */
#define BUSY_CONTROL                                            \
	"c=m/.huddlefs/control; rm $c; mkfifo $c; exec 3<>$c; " \
	"dd if=/dev/zero of=$c bs=4096 oflag=nonblock 2>/dev/null; "

static void set_up(void)
{
	scratch_enter();
	assert_succeeds("mkdir -p m/.huddlefs m/sub && cd m/.huddlefs && touch control && "
			"install -m 644 '" SOURCE_DIR "'/tests/commands/fixtures/*.json .");
}

TestSuite(client, .init = set_up, .fini = scratch_leave);

Test(client, says_what_is_wrong_with_the_mount_point)
{
	assert_refused(1, "cannot reach 'nowhere': No such file", "huddlectl stats nowhere");
	assert_refused(1, "'.' is not a huddlefs mount point\n", "huddlectl pause .");
	assert_refused(1, "/m' is\n", "huddlectl stats m/sub");
}

Test(client, reports_the_daemons_outcome_of_its_own_command_only)
{
	assert_succeeds("huddlectl optimize m && cat m/.huddlefs/control");
	cr_assert_str_eq(last_run.output, "wrote \\x1b[1m\noptimize\n");
	assert_succeeds("ln -sf /dev/full m/.huddlefs/control");
	assert_refused(1, "optimize failed: the disk is full", "huddlectl optimize m");
	assert_refused(1, "verify failed: No space left", "huddlectl verify m");
}

Test(client, one_wrong_setting_changes_none)
{
	assert_refused(2, "0.5", "huddlectl set m cache=1G redundancy=0.5");
	assert_succeeds("test ! -s m/.huddlefs/control");
}

Test(client, a_dry_run_prints_a_row_for_each_redundancy)
{
	assert_succeeds("huddlectl optimize -n m | tr -s ' ' && cat m/.huddlefs/control");
	assert_contains(last_run.output, "\n 2.00 42% 1.25 1 MiB 6.2 KiB 1.5 KiB\n");
	assert_contains(last_run.output, "\npreview\n");
}

Test(client, shows_plain_progress_until_a_signal_cancels)
{
	assert_succeeds(
		BUSY_CONTROL
		"huddlectl optimize m 2>log & "
		"until [ -s log ]; do sleep 0.05; done; kill $!; wait $!; echo $?; cat log");
	cr_assert_str_eq(last_run.output, "143\ncopying: 25%\nhuddlectl: optimize was cancelled\n");
}

Test(client, draws_a_bar_on_a_terminal_and_takes_ctrl_c)
{
	assert_succeeds(BUSY_CONTROL
			"{ until grep -qs %% log; do sleep 0.05; done; printf '\\3'; } |"
			"TERM=xterm script -qefc 'exec huddlectl optimize m' /dev/null >log; echo "
			"$?; cat log");
	assert_contains(last_run.output, "130\n\r\033[Kcopying [##########       ");
	assert_contains(last_run.output, "\r\033[Khuddlectl: optimize was cancelled");
}

Test(client, watches_json_a_line_at_a_time)
{
	assert_succeeds(
		"huddlectl stats --json --watch m | head -2 | grep -c '^{.*\"generation\": 3.*}$'");
	cr_assert_str_eq(last_run.output, "2\n");
}

Test(client, writes_exact_and_escaped_metrics)
{
	assert_succeeds("huddlectl stats --prometheus m -o m.prom && sed \"s|$(pwd -P)||\" m.prom");
	assert_contains(last_run.output, "\nhuddlefs_paused{mountpoint=\"/m\"} 1\n");
	assert_contains(last_run.output,
			"\nhuddlefs_store_max_bytes{mountpoint=\"/m\"} 9007199254740993\n");
	assert_contains(last_run.output, "\n# TYPE huddlefs_read_from_store_bytes_total counter\n");
	assert_contains(last_run.output, "disk=\"0\",path=\"/a \\\"b\\\"\\\\\\\\x0a\"} 0.75\n");
	assert_contains(last_run.output, "_healthy{mountpoint=\"/m\",disk=\"1\",path=\"/c\"} 0\n");
	cr_assert_null(strstr(last_run.output, "\nhuddlefs_next_optimization"));
}

Test(client, the_report_draws_to_scale_and_keeps_names_as_text)
{
	assert_succeeds("huddlectl report m -o page.html && cat page.html");
	assert_contains(last_run.output, "<rect class=\"before\" x=\"563\" y=\"22\" width=\"5\"");
	assert_contains(last_run.output, "<rect class=\"after\" x=\"700\" y=\"22\" width=\"100\"");
	assert_contains(last_run.output, "<rect class=\"copy\" x=\"800\" y=\"22\" width=\"50\"");
	assert_contains(last_run.output, "<title>75.0%</title>");
	assert_contains(last_run.output, ">42%</text>");
	assert_contains(last_run.output,
			"&lt;script&gt;alert(1)&lt;/script&gt;&amp;\\xe2\\x80\\xae<");
	cr_assert_eq(shell("grep -E '<script|<b>scene|src=|href=|url\\(' page.html"), 1);
}

Test(client, the_report_leads_with_time_and_advice_and_ends_with_est)
{
	static const char *const in_order[] = {
		"s saved",
		"seeks for each",
		"dataset traffic",
		"<li>see to &lt;disk&gt; 2</li>",
		"&lt;i&gt;shot&lt;/i&gt;</td><td>1.0 KiB</td><td>90%</td><td>1.50 s<",
		"hottest requirements",
	};

	assert_succeeds("huddlectl report m");
	const char *at = last_run.output;

	for (size_t i = 0; i < G_N_ELEMENTS(in_order); i++)
		cr_assert_not_null(at = strstr(at, in_order[i]), "%s", in_order[i]);
	cr_assert_gt(strstr(last_run.output, "EST"), at);
}

Test(client, the_report_of_an_empty_mount_says_so)
{
	assert_succeeds(
		"echo {} | tee m/.huddlefs/*.json >/dev/null; huddlectl report m | tee page.html");
	assert_contains(last_run.output, "There is no layout yet");
	cr_assert_eq(shell("grep -Ew 'nan|inf' page.html"), 1);
}

Test(client, a_failed_export_keeps_the_old_file)
{
	file_put("old", "kept");
	assert_refused(1, "history", "huddlectl export m -o old");
	assert_succeeds("echo new >m/.huddlefs/history; cat old; ln -s old link; huddlectl export "
			"m -o link; cat old");
	cr_assert_str_eq(last_run.output, "keptnew\n");
}

Test(client, import_warns_of_missing_files_and_leaves_nothing_behind)
{
	file_put("m/here", "");
	file_put("trace", "0\there\t0\t1\n1\tgone\t0\t1\n");
	assert_succeeds("mkdir tmp && TMPDIR=tmp huddlectl import m trace && rmdir tmp && "
			"grep '^import /.*/tmp/huddlectl-' m/.huddlefs/control");
	assert_contains(last_run.errors, "lacks 1 of the 2 files named, such as 'gone'");
}

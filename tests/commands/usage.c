#include <criterion/criterion.h>

#include "fs/options/table.h"
#include "tests/commands/run.h"

#define MANUAL "'" SOURCE_DIR "/man/huddlectl.1'"
#define COMPLETE                                                                \
	". '" SOURCE_DIR "/fs/commands/huddlectl.bash'; "                       \
	"offered() { COMP_WORDS=(huddlectl \"$@\") COMP_CWORD=$#; _huddlectl; " \
	"printf '%%s\\n' \"${COMPREPLY[@]}\"; }; "

TestSuite(usage, .init = scratch_enter, .fini = scratch_leave);

Test(usage, names_the_nearest_command_option_and_choice)
{
	assert_refused(2, "did you mean 'optimize'?", "huddlectl optimise .");
	assert_refused(2, "did you mean '--dry-run'?", "huddlectl optimize . --dryrun");
	assert_refused(2, "did you mean '--epsilon'?", "huddlectl place --epsilom=0.1 -");
	assert_refused(2, "did you mean '--version'?", "huddlectl --verison");
	assert_refused(2, "did you mean 'window'?", "huddlectl place --method windwo -");
	assert_refused(2, "'redundancy'", "huddlectl set . redundnacy=2");
}

Test(usage, refuses_a_wrong_command_line_with_status_2)
{
	assert_refused(2, "missing command", "huddlectl");
	assert_refused(2, "missing MOUNTPOINT\nTry 'huddlectl stats --help'", "huddlectl stats");
	assert_refused(2, "missing FILE", "huddlectl import .");
	assert_refused(2, "extra operand 'b'", "huddlectl verify a b");
	assert_refused(2, "'--output' needs an argument", "huddlectl export . -o");
	assert_refused(2, "'--json' takes no argument", "huddlectl stats --json=yes .");
	assert_refused(2, "unknown option '-x'", "huddlectl stats -x .");
	assert_refused(2, "exclude each other", "huddlectl stats --json --prometheus .");
	assert_refused(2, "'\\x1b[2J'", "huddlectl $'\\e[2J'");
}

Test(usage, answers_help_and_version_on_standard_output)
{
	assert_succeeds("huddlectl --version");
	cr_assert_str_eq(last_run.output, "huddlectl (huddlefs) " PACKAGE_VERSION "\n");
	assert_succeeds("huddlectl help import");
	assert_contains(last_run.output,
			"Usage: huddlectl import [OPTION]... MOUNTPOINT FILE...\n");
	assert_refused(1, "No space left on device", "huddlectl --help >/dev/full");
}

/* --help is printed from the tables that the parser reads, so it stands for the program. */
Test(usage, help_manual_and_completion_have_the_same_commands_and_options)
{
	assert_succeeds("huddlectl --help | sed -n '/^Commands/,/^$/s/^  \\([a-z]*\\) .*/\\1/p' | "
			"sort | tee commands");
	assert_contains(last_run.output, "stats\n");
	g_auto(GStrv) commands = g_strsplit(last_run.output, "\n", -1);

	assert_succeeds("sed -n 's/^\\.Ss //p' " MANUAL " | sort | diff commands - >&2");
	assert_succeeds(COMPLETE "offered '' | sort | diff commands - >&2");
	for (char **command = commands; **command; command++) {
		assert_succeeds("huddlectl %s --help >help; ! grep '.\\{81\\}' help >&2 &&"
				"sed -n '/^Options/,$s/^  \\(-.,\\)\\? "
				"*\\(--[a-z-]*\\).*/\\1\\2/p' help | sort | tee options",
				*command);
		assert_contains(last_run.output, "-h,--help\n");
		/* The manual tells once of the mount options of all that take a mount point. */
		assert_succeeds(
			"sed -n '/^\\.Sh DESCRIPTION/,/^\\.Sh/p; /^\\.Ss %s$/,/^\\.S[sh]/p' " MANUAL
			" | sed -n '/^\\.It Fl/{s/^\\.It //; s/ Ns .*//; s/Fl /-/g; s/ //g; p}'"
			" | cat - <(grep -q '^Usage.*MOUNTPOINT' help && { grep -q '^-o,--output' "
			"options || "
			"printf -- -o,; echo --options; })"
			" | sort | diff options - >&2",
			*command);
		assert_succeeds(COMPLETE
				"diff <(sed 's/.*,//' options | sort) <(offered %s -- | sort) >&2",
				*command);
	}
}

Test(usage, every_setting_is_in_the_help_the_manual_and_the_completion)
{
	for (const struct option_spec *spec = option_specs; spec->name; spec++) {
		if (!option_is_setting(spec))
			continue;
		assert_succeeds("huddlectl set --help | grep -w %s", spec->name);
		assert_succeeds("grep '^\\.Cm %s\\b' " MANUAL, spec->name);
		assert_succeeds(COMPLETE "offered set /mnt '' | grep -x %s=", spec->name);
	}
	assert_succeeds(COMPLETE "offered place --method = p");
	cr_assert_str_eq(last_run.output, "ptas\n");
}

/* A sanitizer cannot start under such a limit. */
#if !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)
Test(usage, a_command_that_runs_out_of_memory_says_so)
{
	assert_succeeds("{ echo '{\"disks\": [], \"demand\": ['; yes 1, | head -n 4000000; echo "
			"'1]}'; } >large.json;"
			"seq 4000000 >large.txt");
	assert_refused(1, "ran out of memory",
		       "prlimit --data=60000000 huddlectl place large.json");
	assert_refused(1, "ran out of memory", "prlimit --data=60000000 huddlectl solve large.txt");
}
#endif

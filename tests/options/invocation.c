#include <criterion/criterion.h>
#include <errno.h>
#include <sys/mount.h>

#include "fs/base/clock.h"
#include "fs/options/table.h"

#define auto_invocation __attribute__((cleanup(invocation_clear))) struct invocation
#define WORDS(...) ((char *const[]){ __VA_ARGS__, NULL })

static struct invocation parsed(char *const *words)
{
	struct invocation invocation;
	struct failure why = { "" };

	cr_assert_eq(invocation_parse(&invocation, words, &why), 0, "%s", why.message);
	return invocation;
}

static void assert_refused(char *const *words, const char *cause)
{
	auto_invocation invocation;
	struct failure why;

	cr_assert_eq(invocation_parse(&invocation, words, &why), -EINVAL, "%s", cause);
	cr_assert(strstr(why.message, cause), "'%s' is not in: %s", cause, why.message);
}

Test(invocation, has_the_documented_defaults)
{
	auto_invocation plain = parsed(WORDS("data", "mount"));
	const struct settings *settings = &plain.options.settings;

	cr_assert(settings->redundancy == 2 && settings->cache_bytes == 256 << 20);
	cr_assert(settings->max_size_bytes == 0 && settings->max_size_share == 0.25);
	cr_assert(settings->interval_ns == 600 * NS_PER_S && settings->device == DEVICE_AUTO);
	cr_assert(plain.options.record && plain.options.rewrite && !plain.options.immutable);
	cr_assert(!plain.foreground && !plain.options.read_only && !plain.kernel_checks_access);
}

Test(invocation, takes_options_anywhere_and_the_last_one_wins)
{
	auto_invocation given = parsed(
		WORDS("-fo", "max_size=1G, Device = HDD,,", "data", "-oimmutable,rw,max_size=10%",
		      "--options=allow_other,noexec,nofail,x-a=b", "--options",
		      "state=a\\,b:c,store=d\\:e:f\\g,store_speed=:2M", "--", "-mount"));

	cr_assert(given.foreground && given.options.read_only && given.kernel_checks_access);
	cr_assert_str_eq(given.mountpoint, "-mount");
	cr_assert_eq(given.options.settings.device, DEVICE_HDD);
	cr_assert_eq(given.options.settings.max_size_bytes, 0);
	cr_assert_float_eq(given.options.settings.max_size_share, 0.1, 1e-9);
	cr_assert_str_eq(given.options.state, "a,b:c");
	cr_assert(g_strv_equal((const char *const *)given.options.stores,
			       (const char *const[]){ "d:e", "f\\g", NULL }));
	cr_assert_eq(given.options.store_speed_bytes_per_s[1], 2 << 20);
	cr_assert_eq(given.generic_options->len, 0);
	cr_assert_eq(given.flags, MS_NOSUID | MS_NODEV | MS_NOEXEC);
}

Test(invocation, names_what_is_wrong)
{
	assert_refused(WORDS("data"), "missing mount point");
	assert_refused(WORDS("a", "b", "c"), "extra operand 'c'");
	assert_refused(WORDS("a", "b", "-o"), "-o needs");
	assert_refused(WORDS("-x"), "'-x'");
	assert_refused(WORDS("--debug=1"), "--debug takes no value");
	assert_refused(WORDS("-o", "nosuidd"), "did you mean 'nosuid'");
	assert_refused(WORDS("--verison"), "did you mean '--version'");
	assert_refused(WORDS("--cache=1G"), "did you mean '-o cache'");
	assert_refused(WORDS("-o", "max-size=1G"), "did you mean 'max_size'");
	assert_refused(WORDS("-o", "cache"), "cache needs a value");
	assert_refused(WORDS("-o", "immutable=no"), "immutable takes no value");
	assert_refused(WORDS("-o", "max_size=0"), "max_size=0: expected");
	assert_refused(WORDS("-o", "device=tape"), "auto, hdd, cloud or ssd");
	assert_refused(WORDS("-o", "store=a::b"), "store=a::b");
	assert_refused(WORDS("a", "b", "-o", "store_size=1G:1G"), "more values than store");
}

Test(invocation, set_changes_one_setting_or_nothing)
{
	struct settings settings = default_settings;
	struct failure why;

	cr_assert_eq(settings_assign(&settings, " MAX_SIZE = 2m\r\n", &why), 0);
	cr_assert_eq(settings_assign(&settings, "max_size=much", &why), -EINVAL);
	cr_assert_eq(settings.max_size_bytes, 2 << 20);
	cr_assert_eq(settings_assign(&settings, "state=/tmp", &why), -EINVAL);
	cr_assert_str_eq(why.message, "state cannot be changed while mounted");
}

Test(invocation, every_option_is_in_the_help_and_the_manual)
{
	g_autofree char *help = NULL, *manual = NULL;
	size_t size;
	FILE *stream = open_memstream(&help, &size);

	invocation_print_help(stream);
	fclose(stream);
	cr_assert(g_file_get_contents(SOURCE_DIR "/man/huddlefs.1", &manual, NULL, NULL));
	for (const struct option_spec *spec = option_specs; spec->name; spec++) {
		g_autofree char *in_help = g_strdup_printf("^  %s[= ]", spec->name);
		g_autofree char *in_manual = g_strdup_printf("^\\.It Cm %s( |$)", spec->name);

		cr_assert(g_regex_match_simple(in_help, help, G_REGEX_MULTILINE, 0), "%s",
			  spec->name);
		cr_assert(g_regex_match_simple(in_manual, manual, G_REGEX_MULTILINE, 0), "%s",
			  spec->name);
	}
	for (const struct option *flag = long_flags; flag->name; flag++) {
		g_autofree char *in_help = g_strconcat("--", flag->name, NULL);
		g_autofree char *in_manual = g_strconcat(", Fl -", flag->name, NULL);

		cr_assert(strstr(help, in_help) && strstr(manual, in_manual), "%s", flag->name);
	}
}

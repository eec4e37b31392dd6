#include <criterion/criterion.h>
#include <glib.h>

#include "fs/base/clock.h"
#include "fs/options/values.h"

static uint64_t size_of(const char *text)
{
	uint64_t size_bytes;

	cr_assert(parse_size(text, &size_bytes), "%s", text);
	return size_bytes;
}

static int64_t duration_of(const char *text)
{
	int64_t duration_ns;

	cr_assert(parse_duration(text, &duration_ns), "%s", text);
	return duration_ns;
}

Test(values, sizes_in_every_spelling)
{
	cr_assert_eq(size_of("4097"), 4097);
	cr_assert_eq(size_of("500M"), 500 << 20);
	cr_assert_eq(size_of("2GiB"), UINT64_C(2) << 30);
	cr_assert_eq(size_of("1.5g"), 3 << 29);
	cr_assert_eq(size_of(" .5 Ki\r\n"), 512);
	cr_assert_eq(size_of("3MB"), 3000000);
}

Test(values, durations_in_every_spelling)
{
	cr_assert_eq(duration_of("0"), 0);
	cr_assert_eq(duration_of("90"), 90 * NS_PER_S);
	cr_assert_eq(duration_of("90s"), 90 * NS_PER_S);
	cr_assert_eq(duration_of("1.5 min"), 90 * NS_PER_S);
	cr_assert_eq(duration_of("10M"), 600 * NS_PER_S);
	cr_assert_eq(duration_of("2h"), 7200 * NS_PER_S);
	cr_assert_eq(duration_of("250ms"), 250 * NS_PER_MS);
}

Test(values, anything_else_is_refused)
{
	const char *bad[] = { "",    ".",     "-1",  "+1", "1e3",   "0x10", "nan",	"inf",
			      "1,5", "1.2.3", "1 2", "1x", "1k|ki", "101%", "9999999P", "3651d" };
	uint64_t size_bytes;
	int64_t duration_ns;
	double number;

	for (size_t i = 0; i < G_N_ELEMENTS(bad); i++)
		cr_assert(!parse_size(bad[i], &size_bytes) &&
				  !parse_duration(bad[i], &duration_ns) &&
				  !parse_share(bad[i], &number) && !parse_decimal(bad[i], &number),
			  "%s", bad[i]);
}

#include "fs/options/values.h"

#include <glib.h>
#include <math.h>
#include <string.h>

#define MAX_SIZE_BYTES 0x1p62
#define MAX_DURATION_NS (3650 * 86400e9)

struct unit {
	const char *spellings; /* each between two bars */
	double factor;
};

static const struct unit size_units[] = {
	{ "||b|", 1 },	  { "|k|ki|kib|", 0x1p10 }, { "|kb|", 1e3 },  { "|m|mi|mib|", 0x1p20 },
	{ "|mb|", 1e6 },  { "|g|gi|gib|", 0x1p30 }, { "|gb|", 1e9 },  { "|t|ti|tib|", 0x1p40 },
	{ "|tb|", 1e12 }, { "|p|pi|pib|", 0x1p50 }, { "|pb|", 1e15 }, { 0 },
};

static const struct unit time_units[] = {
	{ "|us|µs|usec|", 1e3 },
	{ "|ms|msec|", 1e6 },
	{ "||s|sec|second|seconds|", 1e9 },
	{ "|m|min|minute|minutes|", 60e9 },
	{ "|h|hour|hours|", 3600e9 },
	{ "|d|day|days|", 86400e9 },
	{ 0 },
};

static bool parse_quantity(const char *text, const struct unit *units, double *value)
{
	g_autofree char *lower = g_strstrip(g_ascii_strdown(text, -1));
	size_t length = strspn(lower, "0123456789.");
	g_autofree char *digits = g_strndup(lower, length);
	char *end;

	*value = g_ascii_strtod(digits, &end);
	if (!length || *end || strchr(lower, '|'))
		return false;
	g_autofree char *barred = g_strconcat("|", g_strchug(lower + length), "|", NULL);

	while (units->spellings && !strstr(units->spellings, barred))
		units++;
	*value *= units->factor;
	return units->spellings && isfinite(*value);
}

bool parse_decimal(const char *text, double *value)
{
	return parse_quantity(text, (const struct unit[]){ { "||", 1 }, { 0 } }, value);
}

bool parse_share(const char *text, double *share)
{
	return parse_quantity(text, (const struct unit[]){ { "|%|", 0.01 }, { 0 } }, share) &&
	       *share <= 1;
}

bool parse_size(const char *text, uint64_t *size_bytes)
{
	double value;

	if (!parse_quantity(text, size_units, &value) || value > MAX_SIZE_BYTES)
		return false;
	*size_bytes = (uint64_t)llround(value);
	return true;
}

bool parse_duration(const char *text, int64_t *duration_ns)
{
	double value;

	if (!parse_quantity(text, time_units, &value) || value > MAX_DURATION_NS)
		return false;
	*duration_ns = llround(value);
	return true;
}

struct assignment assignment_split(char *text)
{
	char *value = text;
	char *name = strsep(&value, "=");

	return (struct assignment){ g_strstrip(name), value ? g_strstrip(value) : NULL };
}

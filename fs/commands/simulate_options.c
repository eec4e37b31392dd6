#include "fs/commands/simulate_options.h"

#include <errno.h>

#include "fs/base/clock.h"
#include "fs/options/table.h"
#include "fs/options/values.h"
#include "optimizer/simulate/simulator.h"

enum { LEAST_PAGE_CACHE_BYTES = 4 << 20 };

static int set_store_device(struct simulate_options *options, const char *value,
			    struct failure *why)
{
	for (enum device_kind kind = DEVICE_HDD; kind <= DEVICE_SSD; kind++) {
		if (!g_ascii_strcasecmp(value, device_kind_name(kind))) {
			options->has_store_device = true;
			options->store_device = kind;
			return 0;
		}
	}
	return fail(why, -EINVAL, "store_device=%s: expected hdd, cloud or ssd", value);
}

static int set_count(const char *name, const char *value, uint32_t most, uint32_t *result,
		     struct failure *why)
{
	guint64 count;

	if (!g_ascii_string_to_unsigned(value, 10, 1, most, &count, NULL))
		return fail(why, -EINVAL, "%s=%s: expected a whole number from 1 to %u", name,
			    value, most);
	*result = (uint32_t)count;
	return 0;
}

/* A number alone would be seconds, as in other options, where milliseconds are meant. */
static int set_share(struct simulate_options *options, const char *value, struct failure *why)
{
	bool has_unit = value[strspn(value, "0123456789.")];

	if (has_unit && parse_duration(value, &options->round_trip_ns) &&
	    options->round_trip_ns > 0 && options->round_trip_ns <= 10 * NS_PER_S)
		return 0;
	return fail(why, -EINVAL,
		    "share=%s: expected a round trip of up to 10s with its unit, such as 20ms",
		    value);
}

static int set_memory(const char *name, const char *value, uint64_t *result, struct failure *why)
{
	if (parse_size(value, result) && *result >= LEAST_PAGE_CACHE_BYTES)
		return 0;
	return fail(why, -EINVAL, "%s=%s: expected a size of at least 4M", name, value);
}

static int apply(struct simulate_options *options, const char *option, struct failure *why)
{
	g_autofree char *text = g_strdup(option);
	struct assignment parts = assignment_split(text);
	const char *name = parts.name, *value = parts.value ?: "";

	if (!g_ascii_strcasecmp(name, "store_device"))
		return set_store_device(options, value, why);
	if (!g_ascii_strcasecmp(name, "readers"))
		return set_count("readers", value, MAX_SIMULATED_READERS, &options->reader_count,
				 why);
	if (!g_ascii_strcasecmp(name, "disks"))
		return set_count("disks", value, MAX_STORE_DISKS, &options->disk_count, why);
	if (!g_ascii_strcasecmp(name, "share"))
		return set_share(options, value, why);
	if (!g_ascii_strcasecmp(name, "page_cache"))
		return set_memory("page_cache", value, &options->page_cache_bytes, why);
	if (!g_ascii_strcasecmp(name, "layout_page_cache"))
		return set_memory("layout_page_cache", value, &options->layout_page_cache_bytes,
				  why);
	return option_apply(&options->mount, option, why);
}

int simulate_options_apply(struct simulate_options *options, const char *list, struct failure *why)
{
	g_auto(GStrv) each = split_escaped(list, ',');
	int error = 0;

	for (char **option = each; *option && !error; option++)
		error = apply(options, *option, why);
	return error;
}

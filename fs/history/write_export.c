#include <inttypes.h>

#include "fs/history/parser.h"

static void write_requirement(GString *out, const struct trace *trace, uint32_t requirement)
{
	uint32_t count;
	const struct extent *extents = trace_extents(trace, requirement, &count);

	g_string_append_printf(out, "requirement %" PRIu32, requirement);
	for (uint32_t i = 0; i < count; i++)
		g_string_append_printf(out, " %" PRIu32 ":%" PRIu64 "+%" PRIu32, extents[i].file,
				       extents[i].first_page, extents[i].page_count);
	g_string_append_c(out, '\n');
}

GString *exchange_write(const struct history *history)
{
	const struct trace *trace = &history->trace;
	GString *out = g_string_new(NULL);

	g_string_append_printf(out, EXPORT_MAGIC " %d\n", EXPORT_VERSION);
	for (uint32_t i = 0; i < history->paths->len; i++) {
		g_autofree char *path = g_uri_escape_string(history->paths->pdata[i], "/", FALSE);

		g_string_append_printf(out, "file %" PRIu32 " %s\n", i, path);
	}
	for (uint32_t i = 0; i < trace_requirement_count(trace); i++)
		write_requirement(out, trace, i);
	for (uint32_t i = 0; i < trace->visits->len; i++) {
		const struct visit *visit = trace_visit(trace, i);

		g_string_append_printf(
			out, "visit %" PRIu32 " %" PRIu32 " %" PRId64 " %" PRIu32 " %" PRIu32 "\n",
			visit->requirement, visit->stream, visit->time_s, visit->pause_us,
			visit->think_us);
		if (visit->repeats)
			g_string_append_printf(out, REPEATS_RECORD " %" PRIu32 "\n",
					       visit->repeats);
	}
	return g_string_append(out, "end\n");
}

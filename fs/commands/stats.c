/* huddlectl stats */
#include <stdio.h>
#include <unistd.h>

#include "fs/commands/commands.h"
#include "fs/commands/daemon.h"
#include "fs/commands/output.h"
#include "fs/commands/prometheus.h"
#include "fs/commands/usage.h"

#define CLEAR_SCREEN "\033[H\033[J"

/* The options are NULL unless given. */
struct request {
	const char *mountpoint;
	const char *json, *prometheus, *watch, *output;
};

static int render(const struct request *request, GString *out, struct failure *why)
{
	json_auto_t *stats = NULL;

	if (!request->json && !request->prometheus)
		return daemon_read(request->mountpoint, "control", out, why);
	int error = daemon_read_json(request->mountpoint, "stats.json", &stats, why);

	if (error)
		return error;
	if (request->prometheus) {
		g_autofree char *absolute = realpath(request->mountpoint, NULL);

		prometheus_write(out, absolute ?: request->mountpoint, stats);
		return 0;
	}
	size_t indent = request->watch ? 0 : 2;
	g_autofree char *text = json_dumps(stats, JSON_INDENT(indent) | JSON_ENSURE_ASCII |
							  JSON_REAL_PRECISION(15));

	g_string_append_printf(out, "%s\n", text);
	return 0;
}

static int show(const struct request *request, struct failure *why)
{
	g_autoptr(GString) out = g_string_new(NULL);
	int error = render(request, out, why);

	if (error)
		return error;
	if (request->watch && !request->json && !request->output) {
		if (is_terminal(STDOUT_FILENO))
			g_string_prepend(out, CLEAR_SCREEN);
		else
			g_string_append_c(out, '\n');
	}
	return output_write(request->output, out, why);
}

int command_stats(int argc, char **argv)
{
	struct request request = { 0 };
	const struct usage_option options[] = {
		{ .name = "json",
		  .value = &request.json,
		  .help = "print JSON; with --watch, one line each time" },
		{ .name = "prometheus",
		  .value = &request.prometheus,
		  .help = "print Prometheus's text format" },
		{ .name = "watch",
		  .letter = 'w',
		  .value = &request.watch,
		  .help = "print again every second" },
		{ .name = "output",
		  .letter = 'o',
		  .argument = "FILE",
		  .value = &request.output,
		  .help = "replace FILE atomically instead of printing" },
		{ 0 },
	};
	const struct usage usage = {
		.operands = "MOUNTPOINT",
		.description = "Show what the mount has learned and how much it helps.\n",
		.options = options,
	};
	struct failure why;
	int error;

	request.mountpoint = usage_parse(&usage, argc, argv)[0];
	if (request.json && request.prometheus)
		usage_error("--json and --prometheus exclude each other");
	while (!(error = show(&request, &why)) && request.watch && !fflush(stdout))
		sleep(1);
	return exit_status(error, &why);
}

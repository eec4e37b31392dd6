/* huddlectl place */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "fs/commands/commands.h"
#include "fs/commands/place_input.h"
#include "fs/commands/usage.h"

#define DEFAULT_EPSILON 0.1

static void print_placement(const struct placement *placement, uint32_t disk_count)
{
	const struct placement_copy *copies = placement->copies;
	uint32_t next = 0;

	printf("{\"served\": %" PRIu64 ", \"disks\": [", placement->served);
	for (uint32_t disk = 0; disk < disk_count; disk++) {
		fputs(disk ? ",\n  [" : "\n  [", stdout);
		for (uint32_t first = next;
		     next < placement->copy_count && copies[next].disk == disk; next++)
			printf("%s{\"object\": %" PRIu32 ", \"clients\": %" PRIu64 "}",
			       next == first ? "" : ", ", copies[next].object,
			       copies[next].clients);
		putchar(']');
	}
	puts("]}");
}

static int place(const char *path, bool use_scheme, double epsilon, struct failure *why)
{
	g_auto(input_text) input = { 0 };
	owned(placement_problem) problem = NULL;
	auto_placement placement = { 0 };
	int error = input_read(&input, path, MAX_PLACE_INPUT_BYTES, why)
			    ?: placement_problem_parse(&input, &problem, why);

	if (error)
		return error;
	if (use_scheme)
		error = placement_scheme(problem, epsilon, &placement);
	else
		placement = placement_window(problem);
	if (error == -E2BIG)
		return fail(why, error,
			    "at epsilon %g the scheme's table could grow past its limit; --epsilon "
			    "%g would do",
			    epsilon, placement_feasible_epsilon(problem, epsilon));
	if (error)
		return fail(why, error,
			    "disks: ptas needs the same ratio of load to storage on every disk; "
			    "--method window takes any mix");
	print_placement(&placement, problem->disk_count);
	return 0;
}

int command_place(int argc, char **argv)
{
	const char *method = NULL, *epsilon_text = NULL;
	const struct usage_option options[] = {
		{ "method", 0, "METHOD", "window (the default), or ptas to get nearer the best",
		  .value = &method, .choices = (const char *[]){ "window", "ptas", NULL } },
		{ "epsilon", 0, "E", "use ptas, losing at most this share (default 0.1)",
		  .value = &epsilon_text },
		{ 0 },
	};
	const struct usage usage = {
		.operands = "FILE",
		.description =
			"Place objects on disks so that as many clients as possible are served.\n\n"
			"FILE, or - for standard input, is JSON of at most 128 MiB:\n"
			"  {\"disks\": [{\"storage\": 3, \"load\": 100}, ...], \"demand\": [130, "
			"90, ...]}\n"
			"A disk holds 'storage' objects and serves 'load' clients. The output is:\n"
			"  {\"served\": 400, \"disks\": [[{\"object\": 1, \"clients\": 30}, ...], "
			"...]}\n",
		.options = options,
	};
	char **operands = usage_parse(&usage, argc, argv);
	double epsilon = epsilon_text ? usage_number("epsilon", epsilon_text) : DEFAULT_EPSILON;
	bool use_scheme = method ? g_str_equal(method, "ptas") : epsilon_text != NULL;
	struct failure why;

	if (epsilon <= 0 || epsilon >= 1)
		usage_error("--epsilon must be above 0 and below 1, not '%s'", epsilon_text);
	return exit_status(place(operands[0], use_scheme, epsilon, &why), &why);
}

/* huddlectl solve: the layout optimizer, on requirements from a text file. */
#include <inttypes.h>
#include <math.h>
#include <stdatomic.h>
#include <stdio.h>

#include "fs/base/clock.h"
#include "fs/commands/commands.h"
#include "fs/commands/requirements.h"
#include "fs/commands/usage.h"
#include "optimizer/copy_move/cost.h"
#include "optimizer/solve/best.h"

#define MOST_THREADS 1024
#define LONGEST_LIMIT_S 1e9
#define LONGEST_SEEK UINT32_MAX

struct request {
	const char *path;
	const char *method;
	double redundancy;
	uint64_t seek_size; /* 0 for none */
	unsigned int threads;
	int64_t deadline_ns; /* 0 for none */
	atomic_bool timed_out;
};

static const char description[] =
	"Find a layout with a low EST, and print it as JSON.\n\n"
	"FILE, or - for standard input, has one requirement a line: unit numbers\n"
	"separated by blanks or commas, optionally after 'WEIGHT:'. '#' starts a comment.\n"
	"The limits are 512 MiB of text and 50 million unit numbers in all.\n";

static void parse_request(struct request *request, int argc, char **argv)
{
	const char *redundancy = "2";
	const char *seek = NULL;
	const char *time_limit = NULL;
	const char *threads = NULL;
	const struct usage_option options[] = {
		{ "redundancy", 'r', "R", "at most R copies of a unit on average (default 2)",
		  .value = &redundancy },
		{ "method", 'm', "METHOD", "best (the default), or copy-move alone",
		  &request->method, .choices = (const char *const[]){ "best", "copy-move", NULL } },
		{ "seek", 's', "UNITS", "lower a cost in which no gap counts more than UNITS",
		  .value = &seek },
		{ "time-limit", 't', "SECONDS", "then print the best layout so far",
		  .value = &time_limit },
		{ "threads", 'j', "N", "use at most N threads; the result is the same",
		  .value = &threads },
		{ 0 },
	};

	request->path = usage_parse(&(struct usage){ "FILE", description, .options = options },
				    argc, argv)[0];
	request->redundancy = usage_number("redundancy", redundancy);
	if (request->redundancy < 1)
		usage_error("--redundancy must be at least 1, not '%s'", redundancy);
	if (seek) {
		double units = usage_number("seek", seek);

		if (units < 1 || units > LONGEST_SEEK || units != floor(units))
			usage_error("--seek must be a whole number from 1 to %" PRIu32 ", not '%s'",
				    LONGEST_SEEK, seek);
		request->seek_size = (uint64_t)units;
	}
	if (time_limit) {
		double seconds = usage_number("time-limit", time_limit);

		if (seconds <= 0)
			usage_error("--time-limit must be above 0, not '%s'", time_limit);
		request->deadline_ns =
			monotonic_ns() + (int64_t)(MIN(seconds, LONGEST_LIMIT_S) * NS_PER_S);
	}

	double count = threads ? usage_number("threads", threads) : g_get_num_processors();

	if (count < 1 || count != floor(count))
		usage_error("--threads must be a whole number from 1, not '%s'", threads);
	request->threads = (unsigned int)MIN(count, MOST_THREADS);
}

static bool time_is_up(void *context)
{
	struct request *request = context;

	if (monotonic_ns() < request->deadline_ns)
		return false;
	request->timed_out = true;
	return true;
}

/* The text is freed before the search begins. */
static int read_requirements(struct requirements *list, const char *path, struct failure *why)
{
	g_auto(input_text) input = { 0 };
	int error = input_read(&input, path, REQUIREMENTS_MOST_BYTES, why);

	return error ? error : requirements_parse(list, &input, why);
}

/* By the weights as they were written, and as a whole number if they are and it fits. With no seek,
 * the cost is EST. */
static void print_cost(const struct requirements *list, const struct layout *layout,
		       uint64_t seek_size)
{
	struct problem problem = list->problem;
	bool is_whole = !list->real_weight;
	long double real = 0;
	uint64_t whole = 0;

	problem.seek_size = seek_size;
	g_autofree uint64_t *costs = layout_costs(&problem, layout);

	for (uint32_t r = 0; r < problem.requirement_count; r++) {
		long double weight = list->real_weight ? list->real_weight[r] : problem.weight[r];

		real += weight * costs[r];
		/* The product fits: a cost is at most the number of copies. */
		if (__builtin_add_overflow(whole, costs[r] * problem.weight[r], &whole))
			is_whole = false;
	}
	if (is_whole)
		printf("%" PRIu64, whole);
	else
		printf("%.15g", (double)real);
}

/* Written as it goes: a JSON library's tree of this would be ten times the size of the problem. */
static void print_solution(const struct requirements *list, const struct layout *layout)
{
	const struct problem *problem = &list->problem;

	fputs("{\"est\": ", stdout);
	print_cost(list, layout, 0);
	if (problem->seek_size) {
		fputs(",\n \"cost\": ", stdout);
		print_cost(list, layout, problem->seek_size);
	}
	fputs(",\n \"layout\": [", stdout);
	for (uint32_t copy = 0; copy < layout->copy_count; copy++)
		printf("%s%" PRIu64, copy ? ", " : "", list->unit_name[layout->unit_at[copy]]);
	fputs("],\n \"requirements\": [", stdout);
	for (uint32_t r = 0; r < problem->requirement_count; r++) {
		printf("%s\n  [%" PRIu32, r ? "," : "", layout->copy_used[problem->first[r]]);
		for (uint32_t i = problem->first[r] + 1; i < problem->first[r + 1]; i++)
			printf(", %" PRIu32, layout->copy_used[i]);
		putchar(']');
	}
	puts("]}");
}

int command_solve(int argc, char **argv)
{
	struct request request = { .method = "best" };
	g_auto(requirement_list) list = { 0 };
	struct failure why;

	parse_request(&request, argc, argv);

	int error = read_requirements(&list, request.path, &why);

	if (error)
		return exit_status(error, &why);
	list.problem.seek_size = request.seek_size;

	const struct stop stop = { time_is_up, &request };
	const struct search search = { request.deadline_ns ? &stop : NULL, request.threads };
	struct layout layout =
		g_str_equal(request.method, "best")
			? layout_best(&list.problem, request.redundancy, &search)
			: layout_by_copy_move(&list.problem, request.redundancy, &search);

	if (request.timed_out)
		fputs("huddlectl: the time limit ended the search; this is the best layout so "
		      "far\n",
		      stderr);
	print_solution(&list, &layout);
	layout_free(&layout);
	return EXIT_SUCCESS;
}

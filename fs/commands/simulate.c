/* huddlectl simulate */

#include <jansson.h>
#include <math.h>

#include "fs/base/clock.h"
#include "fs/commands/commands.h"
#include "fs/commands/output.h"
#include "fs/commands/simulate_options.h"
#include "fs/commands/usage.h"
#include "fs/history/exchange.h"
#include "fs/maintain/devices.h"
#include "fs/maintain/rewrite/survey.h"
#include "fs/options/tuning.h"
#include "optimizer/select/experiment.h"

enum { SEARCH_THREADS = 2 };

/* There is no store whose free space could be the bound. */
#define UNBOUNDED_BYTES (UINT64_C(1) << 60)

struct request {
	const char *dataset, *history, *test;
	struct simulate_options options;
};

static int read_history(const struct request *request, const char *path, struct history *history,
			struct failure *why)
{
	const struct trace_setting setting = {
		.roots = (const char *[]){ request->dataset, NULL },
		.page_cache_bytes = request->options.page_cache_bytes,
	};
	int error = exchange_read_file(history, path, &setting, why);

	if (!error)
		warn_of_mismatch(request->dataset, history);
	return error;
}

/* A share is reached by a link of 1 Gbit/s, over which requests overlap. */
static struct device share_device(int64_t round_trip_ns)
{
	double latency_s = (double)round_trip_ns / NS_PER_S;

	return (struct device){ latency_s, fmin(latency_s / 2, 50e-6), 117e6 };
}

static struct prefetch_setup setup_of(const struct simulate_options *options,
				      const struct dataset *dataset, struct job *job)
{
	const struct options *mount = &options->mount.options;
	enum keep_mode keep = mount->settings.keep;
	struct device device = options->round_trip_ns
				       ? share_device(options->round_trip_ns)
				       : device_of_kind(mount->settings.device, dataset, job);

	return (struct prefetch_setup){
		.dataset = device,
		.store = options->has_store_device
				 ? device_of_kind(options->store_device, dataset, job)
			 : options->round_trip_ns ? SSD_DEVICE
						  : device,
		.cache_bytes = mount->settings.cache_bytes,
		.may_populate = mount->populate,
		.keeps = mount->rewrite &&
			 (keep == KEEP_ALWAYS || (options->round_trip_ns && keep != KEEP_NEVER)),
		.tuning = &mount->tuning,
	};
}

/* As the daemon would, where `cache` is still the ceiling. `room_bytes` is 0 for no bound. */
static void fit_to_memory(struct prefetch_setup *setup, uint64_t room_bytes)
{
	if (room_bytes)
		setup_set_memory(setup, memory_share_out(room_bytes, setup->cache_bytes));
}

static void print_outcome(const struct outcome *outcome)
{
	static const char *const cause_names[CAUSE_COUNT] = {
		[CAUSE_STARTING] = "starting_s",
		[CAUSE_UNSEEN] = "never_seen_s",
		[CAUSE_FORECAST] = "wrong_forecast_s",
		[CAUSE_SCATTERED] = "scattered_s",
		[CAUSE_UNUSED] = "unused_bytes_s",
		[CAUSE_NEEDED] = "needed_bytes_s",
		[CAUSE_TRIPS] = "trips_s",
	};
	json_t *causes = json_object();
	json_t *layout = json_pack(
		"{sIsIsIsI}", "requirements", (json_int_t)outcome->requirement_count, "median_runs",
		(json_int_t)outcome->median_runs, "moves", (json_int_t)outcome->steps.moves,
		"copies", (json_int_t)outcome->steps.copies);

	for (enum cause cause = 0; cause < CAUSE_COUNT; cause++)
		json_object_set_new(causes, cause_names[cause], json_real(outcome->cause_s[cause]));
	json_auto_t *object =
		json_pack("{sfsfsIsIsIsoso}", "stall_s", outcome->stall_s, "bare_stall_s",
			  outcome->bare_stall_s, "seeks", (json_int_t)outcome->seeks, "bytes_read",
			  (json_int_t)outcome->bytes_read, "store_bytes",
			  (json_int_t)outcome->store_bytes, "causes", causes, "layout", layout);

	json_dumpf(object, stdout, JSON_REAL_PRECISION(6));
	putchar('\n');
}

/* `test` may be NULL. */
static int experiment_on(const struct simulate_options *options, const struct dataset *dataset,
			 struct history *history, struct history *test, struct failure *why)
{
	const struct options *mount = &options->mount.options;
	struct job job = { .progress = &(struct progress){ 0 } };
	g_autoptr(GPtrArray) known = g_ptr_array_new();
	owned(file_list) survey = NULL;

	g_ptr_array_extend(known, history->paths, NULL, NULL);
	if (test)
		g_ptr_array_extend(known, test->paths, NULL, NULL);
	int error = survey_dataset(dataset, known, MAX_SURVEYED_ENTRIES, &job, &survey, why);

	if (error)
		return error;
	survey_renumber(survey, history);
	if (test)
		survey_renumber(survey, test);
	g_autofree uint64_t *file_bytes = file_list_sizes(survey);
	g_autofree struct file_node *nodes = file_list_nodes(survey);
	struct inputs inputs = {
		.trace = &history->trace,
		.files = { survey->records->len, file_bytes, nodes },
		.setup = setup_of(options, dataset, &job),
		.one_device = !options->has_store_device && !options->round_trip_ns &&
			      !options->disk_count,
		.is_immutable = mount->immutable,
		.disk_count = MAX(options->disk_count, 1),
		.redundancy = mount->settings.redundancy,
		.room_bytes =
			mount->rewrite ? mount->settings.max_size_bytes ?: UNBOUNDED_BYTES : 0,
		.search.threads = SEARCH_THREADS,
	};
	struct simulation simulation = inputs_simulation(&inputs, 0);

	fit_to_memory(&simulation.setup, options->page_cache_bytes);
	fit_to_memory(&inputs.setup, options->layout_page_cache_bytes ?: options->page_cache_bytes);
	simulation.trace = test ? &test->trace : inputs.trace;
	simulation.reader_count = options->reader_count;
	simulation.page_cache_bytes = options->page_cache_bytes;
	simulation.is_share = options->round_trip_ns;
	simulation.has_log = inputs.setup.keeps;
	simulation.fill_bytes = mount->settings.fill_bytes;
	struct outcome outcome = experiment_run(&inputs, simulation);

	if (outcome.splits_a_run)
		fputs("huddlectl: warning: too few runs to hold any back; replaying the last fifth "
		      "of the history\n",
		      stderr);
	print_outcome(&outcome);
	return 0;
}

static int answer(const struct request *request, struct failure *why)
{
	owned(history) history = history_new();
	owned(history) test = request->test ? history_new() : NULL;
	struct dataset *dataset;
	int error = dataset_open(request->dataset, false, &dataset, why);

	if (error)
		return error;
	error = read_history(request, request->history, history, why);
	if (!error && test)
		error = read_history(request, request->test, test, why);
	error = error ?: experiment_on(&request->options, dataset, history, test, why);
	dataset_close(dataset);
	return error;
}

static void add_options(void *context, const char *list)
{
	struct failure why;

	if (simulate_options_apply(context, list, &why))
		usage_error("%s", why.message);
}

static void switch_off(void *context, const char *names)
{
	struct simulate_options *options = context;
	struct failure why;

	if (tuning_parse_without(&options->mount.options.tuning, names, &why))
		usage_error("%s", why.message);
}

static void list_policies(void *context G_GNUC_UNUSED, const char *name G_GNUC_UNUSED)
{
	tuning_print(NULL, stdout);
	exit(EXIT_SUCCESS);
}

int command_simulate(int argc, char **argv)
{
	static struct request request;
	const struct usage_option options[] = {
		{ .name = "test",
		  .argument = "HISTORY",
		  .value = &request.test,
		  .help = "replay these runs, and hold none back" },
		{ .name = "options",
		  .letter = 'o',
		  .argument = "LIST",
		  .take = add_options,
		  .help = "mount options, and those of the modelled machine" },
		{ .name = "without",
		  .argument = "NAME,...",
		  .take = switch_off,
		  .help = "switch these policies off" },
		{ .name = "list-policies",
		  .take = list_policies,
		  .help = "show the policies and their parameters, and exit" },
		{ 0 },
	};
	const struct usage usage = {
		.operands = "DATASET HISTORY",
		.description = "Tell what huddlefs would gain, with no mount and no writing.\n\n"
			       "Lays out from HISTORY, an export or a plain trace, and replays "
			       "runs that it\n"
			       "has not learnt from, each from cold. Prints their sums as JSON.\n",
		.options = options,
		.context = &request.options,
	};
	struct failure why;

	invocation_init(&request.options.mount);
	char **operands = usage_parse(&usage, argc, argv);

	request.dataset = operands[0];
	request.history = operands[1];
	if (request.test && g_str_equal(request.test, "-") && g_str_equal(request.history, "-"))
		usage_error("only one history can come from standard input");
	int error = answer(&request, &why);

	invocation_clear(&request.options.mount);
	return exit_status(error, &why);
}

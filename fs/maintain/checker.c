/* Each tick does up to three things, and yields to readers throughout.
 *  1. It checks the suspects.
 *  2. While nobody reads, it goes on with a *scan*: one look at each file's stamp, for each mount
 *     and each dataset. That finds a change before a reader has to.
 *  3. Where size and mtime are all that is trusted, it compares a few units whatever those say. */
#include "fs/maintain/checker.h"

#include "fs/base/cleanup.h"
#include "fs/base/log.h"
#include "fs/base/thread.h"
#include "fs/maintain/kept_check.h"

#define TICK_NS (250 * NS_PER_MS)
#define IDLE_NS NS_PER_S
#define FIRST_SAMPLE_NS (2 * NS_PER_S)
#define SAMPLE_AGAIN_NS (10 * NS_PER_S)

/* Beside the few that were served last. */
enum { RANDOM_SAMPLE_UNITS = 8, KEPT_SAMPLE_BYTES = 4 * PAGE_BYTES };

struct checker {
	struct engine *engine;
	pthread_t thread;
	atomic_bool has_fixed_times;

	/* For its thread: */
	struct progress progress;
	uint32_t sequence; /* of the generation that the next is for */
	uint32_t next_scanned;
	uint32_t epoch; /* of the dataset that the next three are for */
	int64_t arrived_ns, sample_due_ns;
	bool has_sampled;
	bool has_warned;
	int64_t kept_sample_due_ns;
	uint64_t sampled_at_bytes; /* that the store had served, or UINT64_MAX */
};

struct checking engine_checking(struct engine *engine, struct generation *generation,
				struct job *job)
{
	guard(&engine->lock);

	return (struct checking){ engine->dataset, generation, job,
				  (uint64_t)device_access_bytes(&engine->devices.dataset), false };
}

bool engine_follow_rename(struct engine *engine, struct generation *generation, uint32_t file)
{
	struct file_record record = validity_record(generation->validity, file);
	const char *other_path = validity_other_path(generation->validity, file);
	struct file_status status;

	if (!other_path || dataset_stat(engine->dataset, record.path, &status) != -ENOENT ||
	    dataset_stat(engine->dataset, other_path, &status) ||
	    !stamp_is_akin(&status.stamp, &record.stamp))
		return false;
	engine_renamed(engine, &(struct renaming){ .from = record.path, .to = other_path });
	/* Where the numbers are made up, the likeness may be chance. */
	if (status.filesystem.traits & FS_NO_CTIME)
		changes_doubt(engine->changes, other_path, false);
	return true;
}

/* A switch waits for the tick to let go of the old generation. */
static bool must_stop(void *context)
{
	const struct checker *checker = context;

	return checker->engine->cancelled || checker->engine->current.sequence != checker->sequence;
}

/* Those of the dataset's own filesystem, and of any file without a ctime that has been opened. */
static unsigned known_traits(const struct checker *checker)
{
	return dataset_traits(checker->engine->dataset) | checker->engine->server.opened_traits;
}

static bool relies_on_mtime(const struct checker *checker)
{
	return (known_traits(checker) & (FS_NO_CTIME | FS_UNPROVEN)) == FS_NO_CTIME;
}

bool checker_needs_trust(const struct checker *checker)
{
	return checker->engine->options->rewrite &&
	       (known_traits(checker) & (FS_NO_CTIME | FS_UNPROVEN)) == (FS_NO_CTIME | FS_UNPROVEN);
}

static void warn_of_method(struct checker *checker)
{
	if (checker->has_warned || !checker_needs_trust(checker))
		return;
	checker->has_warned = true;
	log_line(LOG_WARNING, "%s: " TRUST_ADVICE, dataset_path(checker->engine->dataset));
}

static void look_at_root(struct checker *checker)
{
	struct file_status root;

	if (!checker->engine->options->immutable &&
	    !dataset_stat(checker->engine->dataset, "", &root))
		checker->has_fixed_times = root.stamp.basis != BASIS_TIMES;
}

static void start_epoch(struct checker *checker)
{
	checker->epoch = dataset_epoch(checker->engine->dataset);
	checker->arrived_ns = monotonic_ns();
	checker->sample_due_ns = checker->arrived_ns + FIRST_SAMPLE_NS;
	checker->kept_sample_due_ns = checker->sample_due_ns;
	checker->sampled_at_bytes = UINT64_MAX;
	checker->next_scanned = 0;
	checker->has_sampled = false;
	look_at_root(checker);
}

/* A file that cannot be read now becomes a suspect again when a reader comes to it. */
static void check_suspects(struct checker *checker, const struct checking *checking)
{
	struct generation *generation = checking->generation;
	g_autoptr(GArray) suspects = validity_take_suspects(generation->validity);

	for (unsigned i = 0;
	     i < suspects->len && !job_step(checking->job, 0, NULL) && !must_stop(checker); i++) {
		uint32_t file = g_array_index(suspects, uint32_t, i);

		engine_follow_rename(checker->engine, generation, file);
		check_file(checking, file, NO_UNITS);
	}
}

static bool is_idle(const struct checker *checker)
{
	int64_t last_read_ns = recorder_status(checker->engine->server.recorder).last_read_ns;

	return monotonic_ns() - MAX(last_read_ns, checker->arrived_ns) >= IDLE_NS;
}

/* The suspects that it finds are checked at the next tick, in the order of the disk. */
static void scan_stamps(struct checker *checker, const struct checking *checking)
{
	const struct unit_table *units = checking->generation->manifest->units;
	struct validity *validity = checking->generation->validity;
	int64_t until_ns = monotonic_ns() + 4 * TICK_NS;

	while (checker->next_scanned < units->file_count && is_idle(checker) &&
	       monotonic_ns() < until_ns && !must_stop(checker)) {
		uint32_t file = checker->next_scanned++;
		struct file_status status;

		if (units_have_file(units, file) &&
		    (dataset_stat(checking->dataset, validity_record(validity, file).path,
				  &status) ||
		     !validity_is_current(validity, file, &status)))
			validity_suspect(validity, file);
	}
}

static void warn_of_change(const struct checker *checker, const char *path)
{
	log_line(LOG_WARNING, "%s/%s has changed and kept its size and mtime; checking its copies",
		 dataset_path(checker->engine->dataset), path);
}

/* Returns whether it differs. The rest of its file is then checked too. */
static bool sample_unit(struct checker *checker, const struct checking *checking, uint32_t unit)
{
	uint32_t file = checking->generation->manifest->units->at[unit].file;

	if (must_stop(checker) ||
	    check_file(checking, file, (struct unit_run){ unit, unit + 1 }) <= 0)
		return false;
	const char *path = validity_record(checking->generation->validity, file).path;

	warn_of_change(checker, path);
	changes_doubt(checker->engine->changes, path, false);
	checking->generation->store->false_stamps++; /* for what was served in between */
	return true;
}

/* An idle mount takes one sample. One that finds a difference is followed by another at once. */
static void sample(struct checker *checker, const struct checking *checking)
{
	const struct store_map *map = checking->generation->manifest->map;
	struct validity *validity = checking->generation->validity;

	if (monotonic_ns() < checker->sample_due_ns || !map->copy_count)
		return;
	uint32_t served = validity_take_weakly_served(validity);
	bool differs = false;

	if (served == NONE && (checker->has_sampled || !relies_on_mtime(checker)))
		return;
	for (int i = 0; served != NONE && i < RANDOM_SAMPLE_UNITS; i++) {
		differs |= sample_unit(checker, checking, served);
		served = validity_take_weakly_served(validity);
	}
	for (int i = 0; i < RANDOM_SAMPLE_UNITS; i++)
		differs |= sample_unit(checker, checking,
				       map->copies[g_random_int() % map->copy_count].unit);
	checker->has_sampled = !differs;
	checker->sample_due_ns = monotonic_ns() + (differs ? 0 : SAMPLE_AGAIN_NS);
}

/* The same for kept bytes. */
static void sample_kept(struct checker *checker, struct job *job)
{
	struct engine *engine = checker->engine;
	uint64_t served_bytes = engine->server.store_bytes, at;
	bool differs = false;

	if (monotonic_ns() < checker->kept_sample_due_ns ||
	    served_bytes == checker->sampled_at_bytes || !kept_size(engine->kept).bytes)
		return;
	for (int i = 0; relies_on_mtime(checker) && i < RANDOM_SAMPLE_UNITS && !must_stop(checker);
	     i++) {
		g_autofree char *path = kept_draw(engine->kept, &at);

		if (path && check_kept(engine, job, path,
				       (struct byte_range){ at, at + KEPT_SAMPLE_BYTES }) > 0) {
			warn_of_change(checker, path);
			differs = true;
		}
	}
	checker->sampled_at_bytes = differs ? UINT64_MAX : served_bytes;
	checker->kept_sample_due_ns = monotonic_ns() + (differs ? 0 : SAMPLE_AGAIN_NS);
}

static void tick(struct checker *checker)
{
	struct engine *engine = checker->engine;
	auto_slot slot = current_acquire(&engine->current);
	struct job job = { &(struct stop){ must_stop, checker }, engine->server.recorder,
			   &checker->progress, monotonic_ns() };
	struct checking checking = engine_checking(engine, slot->service->generation, &job);

	/* Making a generation looks at every file. */
	if (slot->sequence != checker->sequence)
		checker->next_scanned = NONE;
	checker->sequence = slot->sequence;
	if (checker->epoch != dataset_epoch(engine->dataset))
		start_epoch(checker);
	warn_of_method(checker);
	checking.is_patient = true;
	check_suspects(checker, &checking);
	if (engine->options->immutable || dataset_traits(engine->dataset) & FS_UNPROVEN)
		return;
	scan_stamps(checker, &checking);
	sample(checker, &checking);
	sample_kept(checker, &job);
}

static void *run_checker(void *context)
{
	struct checker *checker = context;

	while (engine_sleep(checker->engine, TICK_NS)) {
		if (!dataset_is_away(checker->engine->dataset) &&
		    mutex_try(&checker->engine->probing)) {
			tick(checker);
			mutex_unlock(&checker->engine->probing);
		}
		engine_save_amendments(checker->engine, NULL);
	}
	return NULL;
}

struct checker *checker_start(struct engine *engine)
{
	struct checker *checker = g_new0(struct checker, 1);

	checker->engine = engine;
	checker->sequence = engine->current.sequence;
	start_epoch(checker);
	checker->thread = thread_start("huddle-check", run_checker, checker);
	return checker;
}

void checker_stop(struct checker *checker)
{
	pthread_join(checker->thread, NULL);
	g_free(checker);
}

const char *checker_method(const struct checker *checker)
{
	if (checker->engine->options->immutable)
		return "immutable";
	if (known_traits(checker) & FS_UNPROVEN)
		return "none";
	if (relies_on_mtime(checker))
		return "size and mtime";
	return checker->has_fixed_times ? "content" : "ctime";
}

/* Each tick does up to three things, and yields to readers throughout.
 *  1. It checks the suspects.
 *  2. While nobody reads, it goes on with a *scan*: one look at each file's stamp, for each mount
 *     and each dataset. That finds a change before a reader has to.
 *  3. Where size and mtime are all that is trusted, it compares a few stored ranges whatever those
 * say. */

#include "fs/base/clock.h"
#include "fs/base/log.h"
#include "fs/base/thread.h"
#include "fs/maintain/state.h"

#define TICK_NS (250 * NS_PER_MS)
#define IDLE_NS NS_PER_S
#define FIRST_SAMPLE_NS (2 * NS_PER_S)
#define SAMPLE_AGAIN_NS (10 * NS_PER_S)

/* Beside the few that were served last. */
enum { RANDOM_SAMPLES = 8, LOG_SAMPLE_BYTES = 4 * PAGE_BYTES };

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
	uint64_t sampled_at_bytes; /* that the store had served, or UINT64_MAX */
	bool has_warned;
};

struct checking engine_checking(struct engine *engine, const struct current_layout *layout,
				struct job *job)
{
	guard(&engine->lock);
	return (struct checking){ engine->dataset,
				  engine->store,
				  layout,
				  job,
				  (uint64_t)device_access_bytes(&engine->devices.dataset),
				  false };
}

bool engine_follow_rename(struct engine *engine, const char *path, const struct stamp *stamp)
{
	struct file_status status, old_status;
	g_autofree char *old_path = NULL;

	/* Most files have no other name, and with their stamps at hand that is seen without I/O. */
	if (stamp && !(old_path = store_find_other_name(engine->store, path, stamp)))
		return false;
	if (dataset_stat(engine->dataset, path, &status))
		return false;
	g_free(old_path);
	old_path = store_find_other_name(engine->store, path, &status.stamp);
	if (!old_path || dataset_stat(engine->dataset, old_path, &old_status) != -ENOENT)
		return false;
	read_path_renamed(engine->read_path, &(struct renaming){ .from = old_path, .to = path });
	/* Where the numbers are made up, the likeness may be chance. */
	if (status.filesystem.traits & FS_NO_CTIME)
		store_doubt(engine->store, path, false);
	return true;
}

/* A switch waits for the tick to let go of the old generation. */
static bool must_stop(void *context)
{
	const struct checker *checker = context;

	return checker->engine->cancelled || checker->engine->layouts.sequence != checker->sequence;
}

/* Those of the dataset's own filesystem, and of any file without a ctime that has been opened. */
static unsigned known_traits(const struct checker *checker)
{
	return dataset_traits(checker->engine->dataset) | checker->engine->io->opened_traits;
}

static bool relies_on_mtime(const struct checker *checker)
{
	return (known_traits(checker) & (FS_NO_CTIME | FS_UNPROVEN)) == FS_NO_CTIME;
}

static bool needs_trust(const struct checker *checker)
{
	return checker->engine->options->rewrite &&
	       (known_traits(checker) & (FS_NO_CTIME | FS_UNPROVEN)) == (FS_NO_CTIME | FS_UNPROVEN);
}

void checker_describe(const struct checker *checker, struct engine_status *status)
{
	status->needs_trust = needs_trust(checker);
	if (checker->engine->options->immutable)
		status->check_method = "immutable";
	else if (known_traits(checker) & FS_UNPROVEN)
		status->check_method = "none";
	else if (relies_on_mtime(checker))
		status->check_method = "size and mtime";
	else
		status->check_method = checker->has_fixed_times ? "content" : "ctime";
}

/* Begins again with a dataset that has just been mounted. */
static void start_epoch(struct checker *checker)
{
	const struct engine *engine = checker->engine;
	struct file_status root;

	checker->epoch = dataset_epoch(engine->dataset);
	checker->arrived_ns = monotonic_ns();
	checker->sample_due_ns = checker->arrived_ns + FIRST_SAMPLE_NS;
	checker->sampled_at_bytes = UINT64_MAX;
	checker->next_scanned = 0;
	if (!engine->options->immutable && !dataset_stat(engine->dataset, "", &root))
		checker->has_fixed_times = root.stamp.basis != BASIS_TIMES;
}

/* A file that cannot be read now becomes a suspect again when a reader comes to it. */
static void check_suspects(struct checker *checker, const struct checking *checking)
{
	g_auto(GStrv) other_names = store_take_other_names(checking->store);

	for (char **path = other_names;
	     *path && !job_step(checking->job, 0, NULL) && !must_stop(checker); path++)
		engine_follow_rename(checker->engine, *path, NULL);
	g_autoptr(GPtrArray) suspects = validity_take_suspects(&checking->store->validity);

	for (unsigned i = 0;
	     i < suspects->len && !job_step(checking->job, 0, NULL) && !must_stop(checker); i++)
		check_file(checking, suspects->pdata[i], NO_RANGE);
}

static bool is_idle(const struct checker *checker)
{
	int64_t last_read_ns = recorder_status(checker->engine->recorder).last_read_ns;

	return monotonic_ns() - MAX(last_read_ns, checker->arrived_ns) >= IDLE_NS;
}

/* The suspects that it finds are checked at the next tick, in the order of the disk. */
static void scan_stamps(struct checker *checker, const struct checking *checking)
{
	const struct manifest *manifest = checking->layout->manifest;
	int64_t until_ns = monotonic_ns() + 4 * TICK_NS;

	while (checker->next_scanned < manifest->units->file_count && is_idle(checker) &&
	       monotonic_ns() < until_ns && !must_stop(checker)) {
		uint32_t file = checker->next_scanned++;
		g_autofree char *path = validity_path(&checking->store->validity, manifest, file);
		struct file_status status;

		if (path && units_have_file(manifest->units, file))
			store_note_status(checking->store, path,
					  dataset_stat(checking->dataset, path, &status) ? NULL
											 : &status,
					  false);
	}
}

/* Takes the path, and returns whether the range differs. The rest of the file is then checked too.
 */
static bool sample_range(struct checker *checker, const struct checking *checking, char *taken,
			 struct byte_range range)
{
	g_autofree char *path = taken;

	if (must_stop(checker) || check_file(checking, path, range) <= 0)
		return false;
	log_line(LOG_WARNING, "%s/%s has changed and kept its size and mtime; checking its copies",
		 dataset_path(checking->dataset), path);
	store_doubt(checking->store, path, false);
	checking->store->false_stamps++; /* for what was served in between */
	return true;
}

static bool sample_unit(struct checker *checker, const struct checking *checking, uint32_t number)
{
	const struct manifest *manifest = checking->layout->manifest;
	const struct unit *unit = &manifest->units->at[number];

	return sample_range(checker, checking,
			    validity_path(&checking->store->validity, manifest, unit->file),
			    range_at(unit->offset_bytes, unit->size_bytes));
}

/* Draws from one of RANDOM_SAMPLES equal strata of the copies, in the order of the files. So a
 * sample cannot miss a file that is a large part of the layout. */
static uint32_t draw_unit(const struct store_map *map, uint64_t stratum)
{
	uint64_t scaled = stratum * map->copy_count + g_random_int() % map->copy_count;

	return map->copies[map->copies_of[scaled / RANDOM_SAMPLES]].unit;
}

/* An idle mount takes one sample. One that finds a difference is followed by another at once. */
static void sample(struct checker *checker, const struct checking *checking)
{
	struct store *store = checking->store;
	const struct manifest *manifest = checking->layout->manifest;
	const struct store_map *map = manifest->map;
	uint64_t served_bytes = store->served_bytes, offset_bytes = 0;
	bool differs = false;

	if (monotonic_ns() < checker->sample_due_ns || served_bytes == checker->sampled_at_bytes ||
	    !relies_on_mtime(checker) || (!map->copy_count && !log_size(store->log).bytes))
		return;
	for (unsigned i = 0; i < RANDOM_SAMPLES; i++) {
		uint32_t served = validity_take_weakly_served(&store->validity, manifest);
		char *logged = log_draw(store->log, &offset_bytes);

		differs |= sample_range(checker, checking, logged,
					range_at(offset_bytes, LOG_SAMPLE_BYTES));
		if (served != NONE)
			differs |= sample_unit(checker, checking, served);
		if (map->copy_count)
			differs |= sample_unit(checker, checking, draw_unit(map, i));
	}
	checker->sampled_at_bytes = differs ? UINT64_MAX : served_bytes;
	checker->sample_due_ns = monotonic_ns() + (differs ? 0 : SAMPLE_AGAIN_NS);
}

static void tick(struct checker *checker)
{
	struct engine *engine = checker->engine;
	auto_layout layout = layout_acquire(&engine->layouts);
	struct job job = { &(struct stop){ must_stop, checker }, engine->recorder,
			   &checker->progress, .step_began_ns = monotonic_ns(),
			   .memory = engine->memory };
	struct checking checking = engine_checking(engine, layout, &job);

	/* Making a generation looks at every file. */
	if (layout->sequence != checker->sequence)
		checker->next_scanned = NONE;
	checker->sequence = layout->sequence;
	if (checker->epoch != dataset_epoch(engine->dataset))
		start_epoch(checker);
	if (!checker->has_warned && needs_trust(checker)) {
		log_line(LOG_WARNING, "%s: " TRUST_ADVICE, dataset_path(engine->dataset));
		checker->has_warned = true;
	}
	checking.is_patient = true;
	check_suspects(checker, &checking);
	if (engine->options->immutable || dataset_traits(engine->dataset) & FS_UNPROVEN)
		return;
	scan_stamps(checker, &checking);
	sample(checker, &checking);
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
	}
	return NULL;
}

struct checker *checker_start(struct engine *engine)
{
	struct checker *checker = g_new0(struct checker, 1);

	checker->engine = engine;
	checker->sequence = engine->layouts.sequence;
	start_epoch(checker);
	checker->thread = thread_start("huddle-check", run_checker, checker);
	return checker;
}

void checker_stop(struct checker *checker)
{
	pthread_join(checker->thread, NULL);
	g_free(checker);
}

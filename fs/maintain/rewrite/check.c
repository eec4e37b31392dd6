#include "fs/maintain/rewrite/check.h"

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/io.h"
#include "fs/dataset/source.h"
#include "fs/maintain/rewrite/survey.h"
#include "fs/store/segments/format.h"

enum { BATCH_UNITS = 256, LOG_STEP_BYTES = 1 << 20 };

/* A patient check waits until a file has been quiet for this long, and for so many times what its
 * last check took. That bounds what a file that keeps changing can cost. */
#define QUIET_NS NS_PER_S
enum { QUIET_FOR_EACH_CHECK = 8 };

struct batch {
	const struct manifest *manifest;
	uint32_t count;
	uint32_t units[BATCH_UNITS];
	bool is_same[BATCH_UNITS];
};

static int compare_unit(void *context, uint32_t index, const uint8_t *bytes)
{
	struct batch *batch = context;
	uint32_t u = batch->units[index];

	batch->is_same[index] = checksum_of(bytes, batch->manifest->units->at[u].size_bytes) ==
				batch->manifest->checksums[u];
	return 0;
}

/* These two return as check_file() does. `before` is the status of `fd`. */

/* Units are compared by their checksums, so the store is not read. Those that differ die. */
static int compare_units(const struct checking *checking, const char *path, struct byte_range also,
			 int fd, const struct file_status *before)
{
	struct store *store = checking->store;
	struct batch batch = { .manifest = checking->layout->manifest };
	struct unit_reader reader = { batch.manifest->units->at, checking->gap_bytes, checking->job,
				      compare_unit, &batch };
	struct check check = store_begin_check(store, batch.manifest, path, before);
	bool differs = false;

	while ((batch.count = validity_next_units(&store->validity, &check, also, batch.units,
						  BATCH_UNITS))) {
		struct file_status after;
		int error = read_units(&reader, fd, batch.units, batch.count)
				    ?: dataset_fstat_open(checking->dataset, fd,
							  before->filesystem.traits, &after);
		bool was_wrong = false;

		if (error == -ENODATA || (!error && !stamp_equal(&before->stamp, &after.stamp)))
			return -EAGAIN;
		if (error)
			return error;
		for (uint32_t i = 0; i < batch.count; i++) {
			uint32_t bytes = batch.manifest->units->at[batch.units[i]].size_bytes;

			was_wrong |= validity_judge(&store->validity, &check, batch.units[i],
						    batch.is_same[i]) == UNIT_VALID &&
				     !batch.is_same[i];
			store->checked_bytes += bytes;
			store->differing_bytes += batch.is_same[i] ? 0 : bytes;
		}
		store->false_stamps += was_wrong;
		differs |= was_wrong;
	}
	return differs;
}

/* The log's bytes are compared themselves. If any differ, all that is stored of the file is
 * doubted. */
static int compare_log(const struct checking *checking, const char *path, struct byte_range range,
		       int fd, const struct file_status *before)
{
	struct store *store = checking->store;
	struct store_handle handle = store_open_file(store, path, before, 0);
	struct store_view view = { store, .version = handle.version };
	g_autofree uint8_t *ours = g_malloc(LOG_STEP_BYTES), *theirs = g_malloc(LOG_STEP_BYTES);
	struct file_status after;
	int result = 0;

	while (!result && !range_is_empty(range)) {
		struct byte_range step =
			range_at(range.begin_bytes, MIN(range_bytes(range), LOG_STEP_BYTES));
		size_t count = store_read(&view, step, ours, NULL);
		ssize_t found = read_fully(fd, theirs, count, step.begin_bytes);

		range.begin_bytes =
			count ? step.begin_bytes + count : store_gap(&view, range).end_bytes;
		if (found < 0)
			result = (int)found;
		else
			result = (size_t)found != count || memcmp(ours, theirs, count)
					 ? 1
					 : job_step(checking->job, count, NULL);
	}
	if (result > 0) {
		/* It is no news if the stamp has moved meanwhile. */
		result = !dataset_fstat_open(checking->dataset, fd, before->filesystem.traits,
					     &after) &&
			 store_handle_is_current(&handle, &after);
		store_doubt(store, path, false);
		store->false_stamps += result > 0;
	}
	store_close_file(&handle);
	return result;
}

/* A server's clock may be far from ours, so our own writes are timed apart. */
static bool is_restless(const struct check_history *history, const struct file_status *status)
{
	int64_t quiet_ns = MAX(QUIET_FOR_EACH_CHECK * history->last_took_ns, QUIET_NS);
	int64_t now_ns = realtime_ns(), ctime_ns = status->stamp.ctime_ns;

	return (ctime_ns > now_ns - quiet_ns && ctime_ns < now_ns + quiet_ns) ||
	       (history->written_by_us_ns && monotonic_ns() - history->written_by_us_ns < quiet_ns);
}

static int check_path(const struct checking *checking, const char *path, struct byte_range also,
		      int64_t *took_ns)
{
	struct store *store = checking->store;
	struct file_status status;
	int error = dataset_stat(checking->dataset, path, &status);

	if (error)
		return error;
	struct check_need need = store_check_need(store, path, &status);

	/* No check could make the copies of an unproven file serve. */
	if (range_is_empty(also) && (!need.is_due || file_is_unproven(&status)))
		return 0;
	if (need.is_due && checking->is_patient && is_restless(&need.history, &status))
		return -EAGAIN;
	auto_fd fd = source_open(checking->dataset, path, &status);
	int in_log = fd < 0 || range_is_empty(also)
			     ? MIN(fd, 0)
			     : compare_log(checking, path, also, fd, &status);

	if (in_log < 0)
		return in_log;
	/* After the wait, the stamp vouches for what is read. */
	need = store_check_need(store, path, &status);
	error = need.is_due && !store->is_immutable ? await_quiet(fd, &status, checking->job) : 0;
	int64_t began_ns = monotonic_ns();
	int in_layout = error ?: compare_units(checking, path, also, fd, &status);

	*took_ns = need.is_due && !error ? monotonic_ns() - began_ns : 0;
	return in_log ?: in_layout;
}

int check_file(const struct checking *checking, const char *path, struct byte_range also)
{
	int64_t took_ns = 0;
	int result = path ? check_path(checking, path, also, &took_ns) : 0;

	if (path)
		validity_note_check(&checking->store->validity, path,
				    error_is_final(result) ? -ENOENT
				    : result == -EAGAIN	   ? result
							   : 0,
				    took_ns);
	return error_is_final(result) ? 0 : result;
}

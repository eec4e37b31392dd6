#include "fs/maintain/rewrite/check.h"

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/dataset/source.h"
#include "fs/maintain/rewrite/survey.h"
#include "fs/maintain/rewrite/unit_reader.h"
#include "fs/store/format.h"

enum { BATCH_UNITS = 256 };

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

/* Returns how many had been valid and are not. */
static int judge_batch(struct generation *generation, const struct batch *batch, uint32_t ticket)
{
	int false_count = 0;

	for (uint32_t i = 0; i < batch->count; i++) {
		uint32_t bytes = batch->manifest->units->at[batch->units[i]].size_bytes;
		enum unit_state before = validity_judge(generation->validity, batch->units[i],
							ticket, batch->is_same[i]);

		generation->store->checked_bytes += bytes;
		generation->store->differing_bytes += batch->is_same[i] ? 0 : bytes;
		false_count += before == UNIT_VALID && !batch->is_same[i];
	}
	generation->store->false_stamps += false_count > 0;
	return false_count;
}

static int compare_units(const struct checking *checking, uint32_t file, struct unit_run also,
			 int fd, const struct file_status *before)
{
	struct generation *generation = checking->generation;
	struct batch batch = { .manifest = generation->manifest };
	struct unit_reader reader = { batch.manifest->units->at, checking->gap_bytes, checking->job,
				      compare_unit, &batch };
	uint32_t ticket = validity_begin_check(generation->validity, file, before), next = 0;
	int false_count = 0;

	while ((batch.count = validity_next_units(generation->validity, file, also, &next,
						  batch.units, BATCH_UNITS))) {
		struct file_status after;
		int error = read_units(&reader, fd, batch.units, batch.count)
				    ?: dataset_fstat_open(checking->dataset, fd,
							  before->filesystem.traits, &after);

		if (error == -ENODATA || (!error && !stamp_equal(&before->stamp, &after.stamp)))
			return -EAGAIN;
		if (error)
			return error;
		false_count += judge_batch(generation, &batch, ticket);
	}
	return false_count;
}

static bool changed_within(const struct file_status *status, int64_t duration_ns)
{
	int64_t now_ns = realtime_ns(), ctime_ns = status->stamp.ctime_ns;

	return ctime_ns > now_ns - duration_ns && ctime_ns < now_ns + duration_ns;
}

/* 0 if the stamp will vouch for what is read from now on. */
static int await_trust(const struct checking *checking, uint32_t file, int fd,
		       const struct file_status *status)
{
	struct validity *validity = checking->generation->validity;

	if (checking->generation->store->is_immutable ||
	    validity_is_current(validity, file, status))
		return 0;
	return await_quiet(fd, status, checking->job);
}

static bool has_units_to_check(struct validity *validity, uint32_t file, struct unit_run also)
{
	uint32_t next = 0, unit;

	return validity_next_units(validity, file, also, &next, &unit, 1);
}

/* A server's clock may be far from ours, so our own writes are timed apart. */
static bool is_restless(struct validity *validity, uint32_t file, const struct file_status *status)
{
	struct check_history history = validity_check_history(validity, file);
	int64_t quiet_ns = MAX(QUIET_FOR_EACH_CHECK * history.last_took_ns, QUIET_NS);

	return changed_within(status, quiet_ns) ||
	       (history.written_by_us_ns && monotonic_ns() - history.written_by_us_ns < quiet_ns);
}

static int check_path(const struct checking *checking, uint32_t file, struct unit_run also,
		      const char *path)
{
	struct validity *validity = checking->generation->validity;
	struct file_status status;
	int error = dataset_stat(checking->dataset, path, &status);

	if (error)
		return error;
	/* No check could make its copies serve. */
	if (file_is_unproven(&status) && also.first == also.end)
		return 0;
	bool is_current = validity_is_current(validity, file, &status);

	if (is_current && !has_units_to_check(validity, file, also))
		return 0;
	if (!is_current && checking->is_patient && is_restless(validity, file, &status))
		return -EAGAIN;
	auto_fd fd = source_open(checking->dataset, path, &status);

	error = fd < 0 ? fd : await_trust(checking, file, fd, &status);
	if (error)
		return error;
	int64_t began_ns = monotonic_ns();
	int result = compare_units(checking, file, also, fd, &status);

	if (!is_current)
		validity_end_check(validity, file, monotonic_ns() - began_ns);
	return result;
}

int check_file(const struct checking *checking, uint32_t file, struct unit_run also)
{
	struct validity *validity = checking->generation->validity;
	struct file_record record = validity_record(validity, file);
	int result = record.is_void ? 0 : check_path(checking, file, also, record.path);

	if (result == -EAGAIN)
		validity_suspect(validity, file);
	if (!error_is_final(result))
		return result;
	validity_note_missing(validity, file);
	return 0;
}

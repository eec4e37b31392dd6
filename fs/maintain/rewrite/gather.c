#include "fs/maintain/rewrite/steps.h"

#include "fs/base/cleanup.h"
#include "fs/dataset/source.h"
#include "fs/maintain/rewrite/check.h"
#include "fs/maintain/rewrite/survey.h"
#include "fs/store/segments/format.h"

struct wanted {
	uint64_t inode; /* files tend to lie on disk in this order */
	uint32_t unit;
	uint8_t *into;
};

static int in_source_order(const void *left, const void *right)
{
	const struct wanted *a = left, *b = right;

	return a->inode != b->inode ? COMPARE(a->inode, b->inode) : COMPARE(a->unit, b->unit);
}

static const struct unit *unit_of(const struct gathering *gathering, const struct wanted *wanted)
{
	return &gathering->manifest->units->at[wanted->unit];
}

struct taking {
	struct gathering *gathering;
	const struct wanted *wanted;
};

/* A unit has one checksum, so two readings of it must agree. */
static int take_unit(void *context, uint32_t index, const uint8_t *bytes)
{
	const struct taking *taking = context;
	struct gathering *gathering = taking->gathering;
	const struct wanted *wanted = &taking->wanted[index];
	uint32_t size_bytes = unit_of(gathering, wanted)->size_bytes;
	uint64_t checksum = checksum_of(bytes, size_bytes);
	uint64_t *known = &gathering->manifest->checksums[wanted->unit];

	if (gathering->has_checksum[wanted->unit] && *known != checksum)
		return -ENODATA;
	*known = checksum;
	gathering->has_checksum[wanted->unit] = true;
	if (bytes != wanted->into)
		memcpy(wanted->into, bytes, size_bytes);
	gathering->held_bytes += size_bytes;
	memory_budget_charge_work(gathering->job->memory, gathering->held_bytes);
	gathering->is_overdrawn |= job_is_overdrawn(gathering->job);
	return gathering->is_overdrawn ? -ENOBUFS : 0;
}

static void compare_stamp(const struct gathering *gathering, struct file_record *record,
			  const struct file_status *status)
{
	bool (*is_same)(const struct stamp *, const struct stamp *) =
		gathering->io->store->is_immutable ? stamp_equal_but_for_basis : stamp_equal;

	if (!is_same(&status->stamp, &record->stamp))
		record->stamp.basis = BASIS_NONE;
}

static int read_file(struct gathering *gathering, struct file_record *record,
		     const struct wanted *wanted, uint32_t count)
{
	struct file_status status;
	auto_fd fd = source_open(gathering->io->dataset, record->path, &status);

	if (fd < 0)
		return fd;
	compare_stamp(gathering, record, &status);
	int error =
		record->stamp.basis == BASIS_NONE ? 0 : await_quiet(fd, &status, gathering->job);

	if (error == -ECANCELED)
		return error;
	/* What is read of an unproven file may be another version's, whatever is trusted later. */
	if ((error && !gathering->io->store->is_immutable) || file_is_unproven(&status))
		record->stamp.basis = BASIS_NONE;
	g_autofree uint32_t *numbers = g_new(uint32_t, count);
	struct unit_reader reader = { gathering->manifest->units->at, gathering->gap_bytes,
				      gathering->job, take_unit,
				      &(struct taking){ gathering, wanted } };

	for (uint32_t i = 0; i < count; i++)
		numbers[i] = wanted[i].unit;
	error = read_units(&reader, fd, numbers, count)
			?: dataset_fstat_open(gathering->io->dataset, fd, status.filesystem.traits,
					      &status);
	if (!error)
		compare_stamp(gathering, record, &status);
	return error;
}

/* Takes the units that the store has under the record's stamp, and leaves the others first. */
static int take_stored_units(struct gathering *gathering, const struct file_record *record,
			     struct wanted *wanted, uint32_t *count)
{
	owned(source_file) source = gathering->io->store_is_faster
					    ? source_file_find(gathering->io, record->path)
					    : NULL;
	uint32_t left_count = 0;
	int error = 0;

	if (!source || file_is_unproven(&source->status) ||
	    !stamp_equal(&source->status.stamp, &record->stamp))
		return 0;
	for (uint32_t i = 0; i < *count; i++) {
		const struct unit *unit = unit_of(gathering, &wanted[i]);
		struct byte_range range = range_at(unit->offset_bytes, unit->size_bytes);
		struct store_view view = store_admit(&source->stored, gathering->old->generation,
						     &source->status, range);

		view.takes_any_copy = true;
		if (!error && !gathering->is_overdrawn &&
		    store_read(&view, range, wanted[i].into, NULL) == unit->size_bytes &&
		    !take_unit(&(struct taking){ gathering, wanted }, i, wanted[i].into))
			error = job_step(gathering->job, unit->size_bytes, NULL);
		else
			wanted[left_count++] = wanted[i];
	}
	*count = left_count;
	return error;
}

/* A draft from an earlier mounting has inode numbers that may have been made up for that one. */
static void renumber(const struct dataset *dataset, struct file_record *record)
{
	struct file_status status;

	if (record->mounting || !(dataset_traits(dataset) & FS_MAY_RENUMBER) ||
	    dataset_stat(dataset, record->path, &status))
		return;
	record->stamp.inode = status.stamp.inode;
	record->mounting = status.filesystem.mounting;
}

static int gather_file(struct gathering *gathering, struct wanted *wanted, uint32_t count,
		       struct failure *why)
{
	struct file_record *record =
		file_list_at(gathering->manifest->files, unit_of(gathering, wanted)->file);

	renumber(gathering->io->dataset, record);
	int error =
		record->is_void ? -ENODATA : take_stored_units(gathering, record, wanted, &count);

	if (!error && count && !gathering->is_overdrawn)
		error = read_file(gathering, record, wanted, count);

	if (error == -ECANCELED)
		return fail(why, error, "cancelled");
	if (gathering->is_overdrawn)
		return -ENOBUFS;
	if (error && error != -ENODATA && !error_is_final(error))
		return fail_errno(why, error, "cannot read %s/%s",
				  dataset_path(gathering->io->dataset), record->path);
	if (!error)
		return 0;
	record->is_void = true;
	for (uint32_t i = 0; i < count; i++)
		memset(wanted[i].into, 0, unit_of(gathering, &wanted[i])->size_bytes);
	return 0;
}

int gather_copies(struct gathering *gathering, uint32_t first, uint32_t end, uint8_t *buffer,
		  struct failure *why)
{
	const struct manifest *manifest = gathering->manifest;
	uint32_t count = end - first;
	g_autofree struct wanted *wanted = g_new(struct wanted, count);
	int error = 0;

	gathering->held_bytes = 0;
	gathering->is_overdrawn = false;
	for (uint32_t i = 0; i < count; i++) {
		uint32_t u = manifest->map->copies[first + i].unit;
		const struct unit *unit = &manifest->units->at[u];

		wanted[i] = (struct wanted){ file_list_at(manifest->files, unit->file)->stamp.inode,
					     u, buffer };
		buffer += unit->size_bytes;
	}
	qsort(wanted, count, sizeof(*wanted), in_source_order);
	for (uint32_t i = 0, next; !error && i < count; i = next) {
		for (next = i + 1; next < count && unit_of(gathering, &wanted[next])->file ==
							   unit_of(gathering, &wanted[i])->file;)
			next++;
		error = gather_file(gathering, &wanted[i], next - i, why);
	}
	return error;
}

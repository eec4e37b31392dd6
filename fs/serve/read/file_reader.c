/* An open file, from the decision whether to open it in the dataset to its close. */
#include <fcntl.h>

#include "fs/base/clock.h"
#include "fs/base/path.h"
#include "fs/dataset/open_files.h"
#include "fs/dataset/source.h"
#include "fs/serve/read/state.h"

/* Without `metadata_ttl`, a larger file is really opened. That costs little beside reading it, and
 * has an NFS 4 server keep it if it is removed. */
enum { MAX_DEFERRED_BYTES = 256 * 1024 };

static bool opens_are_slow(const struct read_path *read_path)
{
	return read_path->io->store_is_faster && dataset_traits(read_path->dataset) & FS_REMOTE;
}

bool read_path_may_defer(struct read_path *read_path, const char *path)
{
	return opens_are_slow(read_path) && dataset_io_looks_ahead(read_path->io) &&
	       store_has_file(read_path->store, path, NULL);
}

static bool is_stored_whole(struct read_path *read_path, const struct source_file *source)
{
	auto_layout layout = layout_acquire(read_path->layouts);

	return source_file_is_stored_whole(source, layout);
}

/* When the listing was asked for that shows a file to have this status, or 0. */
static int64_t listed_at_ns(struct read_path *read_path, const char *path,
			    const struct file_status *status)
{
	g_autofree char *folder = g_strndup(path, path_folder_length(path));
	owned(listing) listing =
		listings_get(read_path_listings(read_path), folder, LISTING_AT_HAND);
	const struct listed_file *listed;

	if (!listing || listing_find(listing, path_name(path), &listed))
		return 0;
	struct stamp stamp = stamp_of(&listed->stat);

	return stamp_equal_but_for_basis(&stamp, &status->stamp) ? listing->asked_ns : 0;
}

bool read_path_defers(struct read_path *read_path, const char *path, int path_fd,
		      struct file_status *status)
{
	bool is_strict = !read_path->io->metadata_ttl_ns;

	/* A forced stat is all that an open checks on NFS. It is not spent on a file that cannot be
	 * deferred anyway. */
	if (file_is_unproven(status) ||
	    (is_strict && (!(status->filesystem.traits & FS_CLOSE_TO_OPEN) ||
			   status->stamp.size_bytes > MAX_DEFERRED_BYTES)))
		return false;
	/* That the daemon has read the file under these rights stands in for the dataset's own
	 * check. */
	if ((!listed_at_ns(read_path, path, status) &&
	     dataset_fstat_afresh(read_path->dataset, path_fd, status)) ||
	    file_is_unproven(status) || !store_has_file(read_path->store, path, status))
		return false;
	owned(source_file) source =
		is_strict ? source_file_new(read_path->io, path, status, -1, 0) : NULL;

	return !source || is_stored_whole(read_path, source);
}

/* The populator opens the path, which with FS_BY_NAME may bring another file's pages to this one.
 */
static bool is_worth_populating(const struct file_reader *file)
{
	const struct source_file *source = file->source;

	if (!file->is_cached || source->status.stamp.size_bytes < LEAST_POPULATED_FILE_BYTES ||
	    source_file_traits(source) & (FS_BY_NAME | FS_UNPROVEN))
		return false;
	auto_layout layout = layout_acquire(file->read_path->layouts);
	struct store_view view =
		store_admit(&source->stored, layout->generation, NULL, range_at(0, 0));

	return view.generation && prefetcher_populates(layout->prefetcher, view.number,
						       source->status.stamp.size_bytes);
}

/* On a share, a file that is filled in before it is opened has to be allowed to be that old. */
static void plan_for_next_files(struct read_path *read_path, struct source_file *source)
{
	const struct dataset_io *io = read_path->io;
	auto_layout layout = layout_acquire(read_path->layouts);
	struct access access = {
		.file_bytes = source->status.stamp.size_bytes,
		.may_fill = io->keeping == KEEPING_ON && dataset_io_overlaps_files(io) &&
			    (io->metadata_ttl_ns || !(source_file_traits(source) & FS_REMOTE)),
	};
	struct plan plan;

	prefetcher_plan_open(layout->prefetcher, &access, &plan);
	fetcher_carry_out(read_path->fetcher, layout, &plan, source, KEEP_FOR_READER);
}

struct file_reader *file_reader_open(struct read_path *read_path, const struct opening *opening)
{
	struct file_reader *file = g_new0(struct file_reader, 1);
	const struct file_status *status = opening->status;
	const char *path = opening->path;
	unsigned traits = status->filesystem.traits,
		 flags = opening->fd < 0 ? SOURCE_CATALOGUED : 0U;

	/* A writer's reads go through the page cache: see source_avoid_shared_pages(). */
	if (opening->is_writable && traits & FS_BY_NAME)
		flags |= SOURCE_UNKEPT;
	if (traits & FS_NO_CTIME)
		read_path->io->opened_traits |= traits;
	file->read_path = read_path;
	file->lock.rank = RANK_FILE_READER;
	recorded_file_init(&file->recorded, path);
	file->is_cached = opening->is_cached;
	file->fd = opening->is_deferred ? -1 : opening->fd;
	file->end_bytes = UINT64_MAX;
	file->source = source_file_new(read_path->io, path, status, file->fd, flags);
	file->populate_state = is_worth_populating(file) ? POPULATE_WELCOME : POPULATE_REFUSED;

	if (opening->is_deferred) {
		file->source->path_fd = fcntl(opening->fd, F_DUPFD_CLOEXEC, 0);
		file->listed_ns = listed_at_ns(read_path, path, status);
		if (!is_stored_whole(read_path, file->source))
			fetcher_open_ahead(read_path->fetcher, file->source);
	} else if (file->fd >= 0 && path && !opening->is_writable && traits & FS_BY_NAME) {
		/* The daemon's own work on the file is to use the reader's descriptor. */
		source_avoid_shared_pages(file->fd, status);
		open_files_add(dataset_open_files(read_path->dataset), path, file->fd,
			       &status->stamp);
	}
	if (file->source->stored.version.id)
		plan_for_next_files(read_path, file->source);

	int64_t waited_ns = monotonic_ns() - opening->began_ns, bare_ns = waited_ns;
	int64_t trip_ns = (int64_t)(read_path->io->latency_s * NS_PER_S);

	/* On a share, the lookup and the open would each have been a round trip. */
	if (opens_are_slow(read_path))
		bare_ns = MAX(waited_ns, trip_ns) +
			  (opening->lookup_ns ? MAX(trip_ns - opening->lookup_ns, 0) : 0);
	file->unranked_ns = opening->lookup_ns;
	read_path_charge(read_path, opening->thread, file,
			 (struct charge){ .waited_ns = waited_ns }, bare_ns);
	return file;
}

bool file_reader_needs_flush(const struct file_reader *file)
{
	return file->populate_state != POPULATE_REFUSED;
}

bool file_reader_admit_populating(struct file_reader *file)
{
	if (file->populate_state != POPULATE_WELCOME)
		return file->populate_state == POPULATE_ADMITTED;
	guard(&file->lock);
	if (file->populate_state == POPULATE_WELCOME) {
		populator_admit(file->read_path->populator, file->recorded.path);
		file->populate_state = POPULATE_ADMITTED;
	}
	return file->populate_state == POPULATE_ADMITTED;
}

void file_reader_flush(struct file_reader *file)
{
	guard(&file->lock);
	if (atomic_exchange(&file->populate_state, POPULATE_REFUSED) == POPULATE_ADMITTED)
		populator_dismiss(file->read_path->populator, file->recorded.path);
}

void file_reader_close(struct file_reader *file)
{
	struct source_file *source = file->source;

	file_reader_flush(file);
	if (source->path && source_file_traits(source) & FS_BY_NAME)
		open_files_remove(dataset_open_files(file->read_path->dataset), source->path,
				  file->fd);
	source_file_free(source);
	recorded_file_clear(&file->recorded);
	g_free(file);
}

int file_reader_fd(struct file_reader *file)
{
	return file->fd >= 0 ? file->fd : source_file_fd(file->source);
}

int file_reader_stat(struct file_reader *file, struct file_status *status)
{
	const struct source_file *source = file->source;

	/* The client would ask again after a few seconds. What it knows unasked still counts. */
	if (file->listed_ns && source->fd < 0 &&
	    listings_trust_check(read_path_listings(file->read_path), source->path,
				 source->status.stat.st_ino, file->listed_ns))
		return dataset_peek(file->read_path->dataset, source->path_fd, status);
	if (file->fd < 0)
		return source_file_stat(file->source, status);
	return dataset_fstat_open(file->read_path->dataset, file->fd,
				  source_file_traits(file->source), status);
}

struct store_view file_reader_admit(struct file_reader *file, const struct current_layout *layout,
				    struct byte_range range)
{
	const struct source_file *source = file->source;
	struct file_status status;

	if (!store_may_serve(&source->stored))
		return (struct store_view){ .is_stale = source->stored.has_changed };
	if (dataset_io_is_vouched(source->io))
		return store_admit(&source->stored, layout->generation, NULL, range);
	/* By name, a new stamp may be that of a file which has replaced this one, and the copies
	 * its. */
	if (file_reader_stat(file, &status) || (status.filesystem.traits & FS_BY_NAME &&
						!stamp_equal(&status.stamp, &source->status.stamp)))
		return (struct store_view){ .is_stale = !file_is_unproven(&source->status) };
	return store_admit(&source->stored, layout->generation, &status, range);
}

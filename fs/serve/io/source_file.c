#include "fs/serve/io/source_file.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/io.h"
#include "fs/dataset/open_files.h"
#include "fs/dataset/source.h"
#include "fs/dataset/writers.h"
#include "fs/serve/io/dataset_io.h"
#include "optimizer/prefetch/window.h"

/* The name under which the store has the bytes of a hard link, as a new string, or NULL. An inode
 * number that was stored proves nothing, so that name is looked up. */
static char *find_other_link(struct dataset_io *io, const char *path,
			     const struct file_status *status, unsigned flags)
{
	g_autofree char *other =
		status->stat.st_nlink > 1 && !(flags & SOURCE_CATALOGUED)
			? store_find_link(io->store, path, &status->stamp, flags & SOURCE_WARMED)
			: NULL;
	struct file_status found;

	return other && !dataset_stat(io->dataset, other, &found) &&
			       stamp_equal(&found.stamp, &status->stamp)
		       ? g_steal_pointer(&other)
		       : NULL;
}

struct source_file *source_file_new(struct dataset_io *io, const char *path,
				    const struct file_status *status, int fd, unsigned flags)
{
	struct source_file *source = g_new(struct source_file, 1);
	unsigned traits = status->filesystem.traits, opening = 0;
	bool is_catalogued = flags & SOURCE_CATALOGUED;
	/* Fetches are held under a version: where advice does not work, and if memory is short. */
	bool is_wanted = io->keeping != KEEPING_OFF || flags & SOURCE_WARMED ||
			 traits & FS_MAY_IGNORE_ADVICE || fetch_buffer_holds(io->store->buffer) ||
			 (path && store_pins_path(io->store, path));

	*source = (struct source_file){ io,
					g_strdup(path),
					path ? checksum_of(path, strlen(path)) : g_random_int(),
					*status,
					.is_catalogued = is_catalogued,
					.references = 1,
					.path_fd = -1,
					.lock.rank = RANK_SOURCE_FILE,
					.fd = -1 };
	if (!path)
		return source;
	if (is_wanted && !(flags & SOURCE_UNKEPT) && !file_is_unproven(status) &&
	    (is_catalogued || writers_are_absent(fd, status, realtime_ns())))
		opening |= STORE_KEEPS;
	if (is_catalogued || dataset_io_is_vouched(io))
		opening |= STORE_VOUCHED;
	else if (!io->store->is_immutable && !(traits & FS_NO_CTIME) && !(flags & SOURCE_WARMED))
		opening |= STORE_BY_INODE;
	g_autofree char *other_link = find_other_link(io, path, status, flags);

	source->stored = store_open_file(io->store, other_link ?: path,
					 is_catalogued ? NULL : status, opening);
	if (flags & SOURCE_UNKEPT)
		source->stored.version.id = 0;
	return source;
}

struct source_file *source_file_find(struct dataset_io *io, const char *path)
{
	struct file_status status;
	auto_fd fd = path ? open_files_duplicate(io->dataset, path, &status) : -1;

	if (fd < 0 &&
	    (!path || dataset_stat(io->dataset, path, &status) || !S_ISREG(status.stat.st_mode)))
		return NULL;
	struct source_file *source = source_file_new(io, path, &status, -1, 0);

	source->fd = MAX(fd, -1);
	steal_fd(&fd);
	return source;
}

struct store_view source_file_view(const struct source_file *source,
				   const struct current_layout *layout, struct byte_range range)
{
	struct store_view view =
		store_admit(&source->stored, layout->generation,
			    source->stored.is_vouched ? NULL : &source->status, range);

	view.takes_any_copy = source->io->store_is_faster;
	return view;
}

bool source_file_is_stored_whole(const struct source_file *source,
				 const struct current_layout *layout)
{
	struct byte_range whole = { 0, source->status.stamp.size_bytes };
	struct store_view view = source_file_view(source, layout, whole);

	return range_is_empty(store_gap(&view, whole));
}

struct source_file *source_file_share(struct source_file *source)
{
	source->references++;
	return source;
}

void source_file_free(struct source_file *source)
{
	if (--source->references)
		return;
	store_close_file(&source->stored);
	clear_fd(&source->path_fd);
	clear_fd(&(int){ source->fd });
	g_free(source->path);
	g_free(source);
}

void source_file_adopt_fd(struct source_file *source, int fd)
{
	if (source->fd >= 0)
		return;
	guard(&source->lock);

	if (source->fd < 0)
		source->fd = fcntl(fd, F_DUPFD_CLOEXEC, 0);
}

static int open_source(const struct source_file *source)
{
	struct file_status found;
	auto_fd fd = -ESTALE;

	if (source->path_fd >= 0) {
		fd = reopen(source->path_fd, O_RDONLY | O_NOCTTY);
		int error = fd < 0 ? fd : dataset_fstat_opened(source->io->dataset, fd, &found);

		if (error)
			return error;
		source_avoid_shared_pages(fd, &found);
	} else if (source->path) {
		fd = source_open(source->io->dataset, source->path, &found);
	}
	if (fd < 0 || source->is_catalogued ||
	    (found.filesystem.traits & (FS_REMOTE | FS_GENERATIONS)) != FS_REMOTE)
		return steal_fd(&fd);
	found.stamp.inode = source->status.stamp.inode;
	return stamp_equal(&found.stamp, &source->status.stamp) ? steal_fd(&fd) : -ESTALE;
}

int source_file_fd(struct source_file *source)
{
	if (source->fd >= 0)
		return source->fd;
	guard(&source->lock);
	int fd = source->fd < 0 ? open_source(source) : source->fd;

	source->fd = MAX(fd, -1);
	return fd;
}

bool source_file_is_current(const struct source_file *source, int fd, uint64_t id)
{
	struct store_handle handle = source->stored;
	struct file_status status;

	handle.version.id = id;
	return !dataset_fstat_open(source->io->dataset, fd, source_file_traits(source), &status) &&
	       store_handle_is_current(&handle, &status);
}

static bool is_current(const struct fetched_file *file)
{
	return source_file_is_current(file->context, file->fd, file->id);
}

struct fetched_file source_file_as_fetched(const struct source_file *source, int fd, uint64_t id)
{
	return (struct fetched_file){ fd, id, is_current, source };
}

int source_file_stat(struct source_file *source, struct file_status *status)
{
	int fd = source->fd < 0 && source->path_fd >= 0 ? source->path_fd : source_file_fd(source);
	int error = fd < 0 ? fd
			   : dataset_fstat_open(source->io->dataset, fd, source_file_traits(source),
						status);

	/* A file that is removed stays as it was for those who have it open, but the server
	 * does not know of this open. */
	if (fd >= 0 && fd == source->path_fd && (error == -ENOENT || error == -ESTALE)) {
		*status = source->status;
		return 0;
	}
	return error;
}

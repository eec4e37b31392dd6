#include "fs/serve/served_file.h"

#include <xxhash.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/dataset/open_files.h"
#include "fs/dataset/source.h"

/* Less is not worth the lock of the table of files. */
#define LEAST_CHARGE_NS NS_PER_MS
/* Without `metadata_ttl`, a larger file is really opened. That costs little beside reading it, and
 * has an NFS 4 server keep it if it is removed. */
enum { MAX_DEFERRED_BYTES = 256 * 1024 };

static uint32_t file_number(const struct current_slot *slot, struct served_file *file)
{
	uint64_t known = file->number;

	if (known >> 32 == slot->sequence || !file->recorded.path)
		return file->recorded.path ? (uint32_t)known : NONE;
	struct validity *validity = slot->service->generation->validity;
	uint32_t number = validity_find(validity, file->recorded.path);

	if (number == NONE && file->is_known_by_inode)
		number = validity_find_akin(validity, &file->origin->status.stamp,
					    file->recorded.path);
	file->number = (uint64_t)slot->sequence << 32 | number;
	return number;
}

/* The populator opens the path, which with FS_BY_NAME may bring another file's pages to this one.
 */
static bool is_worth_populating(struct server *server, struct served_file *file)
{
	if (file->origin->status.stamp.size_bytes < LEAST_POPULATED_FILE_BYTES ||
	    file->origin->status.filesystem.traits & (FS_BY_NAME | FS_UNPROVEN))
		return false;
	auto_slot slot = current_acquire(server->current);
	uint32_t number = file_number(slot, file);

	return number != NONE && prefetcher_populates(slot->service->prefetcher, number,
						      file->origin->status.stamp.size_bytes);
}

static bool opens_are_slow(const struct server *server)
{
	return server->keeper->store_is_faster && dataset_traits(server->dataset) & FS_REMOTE;
}

bool served_file_may_defer(struct server *server, const char *path)
{
	if (!opens_are_slow(server) || !keeper_looks_ahead(server->keeper))
		return false;
	auto_slot slot = current_acquire(server->current);

	return kept_has_path(server->keeper->kept, path) ||
	       validity_find(slot->service->generation->validity, path) != NONE;
}

/* That the daemon has read the file under these rights stands in for the dataset's own check. */
static bool has_copies(struct server *server, const char *path, const struct file_status *status)
{
	struct kept *kept = server->keeper->kept;
	auto_slot slot = current_acquire(server->current);
	struct validity *validity = slot->service->generation->validity;
	uint32_t number = validity_find(validity, path);

	if (number != NONE && validity_is_current(validity, number, status) &&
	    !validity_has_invalid_units(validity, number)) {
		struct file_record record = validity_record(validity, number);

		return file_record_has_rights(&record, &status->stat);
	}
	return kept_vouches_for(kept, path, status);
}

static bool is_stored_whole(struct server *server, struct origin *origin)
{
	auto_slot slot = current_acquire(server->current);
	struct local local = keeper_local(server->keeper, slot->service, origin);

	return range_is_empty(
		local_gap(&local, (struct byte_range){ 0, origin->status.stamp.size_bytes }));
}

bool served_file_defers(struct server *server, const char *path, int path_fd,
			struct file_status *status)
{
	bool is_strict = !server->has_metadata_ttl;

	/* A forced stat is all that an open checks on NFS. It is not spent on a file that cannot be
	 * deferred anyway. */
	if (file_is_unproven(status) ||
	    (is_strict && (!(status->filesystem.traits & FS_CLOSE_TO_OPEN) ||
			   status->stamp.size_bytes > MAX_DEFERRED_BYTES)) ||
	    dataset_fstat_afresh(server->dataset, path_fd, status) || file_is_unproven(status) ||
	    !has_copies(server, path, status))
		return false;
	if (!is_strict)
		return true;
	owned(origin) origin = keeper_origin(server->keeper, path, status, -1, 0, NULL);

	return is_stored_whole(server, origin);
}

static void open_origin(void *data, bool is_dropped)
{
	owned(origin) origin = data;

	if (!is_dropped)
		origin_fd(origin);
}

/* A file of which some bytes are missing is opened beside the reader, who may soon need them. */
static void defer_opening(struct server *server, struct origin *origin, int path_fd)
{
	origin_adopt_path_fd(origin, path_fd);
	if (!is_stored_whole(server, origin))
		pool_add(server->keeper->lookups, open_origin, origin_share(origin), true);
}

/* Has the daemon's own work on the file use the reader's descriptor: see open_files.h. */
static void share_descriptor(struct server *server, const struct opening *opening)
{
	if (!opening->path || opening->is_writable ||
	    !(opening->status->filesystem.traits & FS_BY_NAME))
		return;
	source_avoid_shared_pages(opening->fd, opening->status);
	open_files_add(dataset_open_files(server->dataset), opening->path, opening->fd,
		       &opening->status->stamp);
}

/* On a share, the lookup and the open would each have been a round trip. */
static void note_opening(struct server *server, struct served_file *file,
			 const struct opening *opening)
{
	int64_t waited_ns = monotonic_ns() - opening->began_ns, bare_ns = waited_ns;
	int64_t trip_ns = (int64_t)(server->keeper->latency_s * NS_PER_S);

	if (opens_are_slow(server))
		bare_ns = MAX(waited_ns, trip_ns) +
			  (opening->lookup_ns ? MAX(trip_ns - opening->lookup_ns, 0) : 0);
	waiting_add(&server->waiting, waited_ns, bare_ns);
	served_file_charge(server, file, waited_ns + opening->lookup_ns);
}

struct served_file *served_file_open(struct server *server, const struct opening *opening)
{
	struct served_file *file = g_new0(struct served_file, 1);
	const struct file_status *status = opening->status;
	const char *path = opening->path;
	unsigned traits = status->filesystem.traits,
		 flags = opening->fd < 0 ? ORIGIN_CATALOGUED : 0U;

	/* A writer's reads go through the page cache: see source_avoid_shared_pages(). */
	if (opening->is_writable && traits & FS_BY_NAME)
		flags |= ORIGIN_UNKEPT;
	if (traits & FS_NO_CTIME)
		server->opened_traits |= traits;
	recorded_file_init(&file->recorded, path);
	file->key = path ? XXH3_64bits(path, strlen(path)) : (uintptr_t)file;
	file->is_known_by_inode = opening->fd >= 0 && !server->immutable && !(traits & FS_NO_CTIME);
	file->is_cached = opening->is_cached;
	file->fd = opening->is_deferred ? -1 : opening->fd;
	file->end_bytes = UINT64_MAX;
	file->origin =
		keeper_origin(server->keeper, path, status, file->fd, flags, &file->has_changed);
	if (opening->is_deferred)
		defer_opening(server, file->origin, opening->fd);
	if (file->fd >= 0)
		share_descriptor(server, opening);
	if (opening->is_cached && is_worth_populating(server, file))
		file->populate_state = POPULATE_WELCOME;
	neighbours_note_open(server->neighbours, file->origin);
	note_opening(server, file, opening);
	return file;
}

bool served_file_awaits_closing(const struct served_file *file)
{
	return file->populate_state != POPULATE_REFUSED;
}

bool served_file_admit_populating(struct server *server, struct served_file *file)
{
	if (file->populate_state != POPULATE_WELCOME)
		return file->populate_state == POPULATE_ADMITTED;
	guard(&file->lock);

	if (file->populate_state == POPULATE_WELCOME) {
		populator_admit(server->populator, file->recorded.path);
		file->populate_state = POPULATE_ADMITTED;
	}
	return file->populate_state == POPULATE_ADMITTED;
}

void served_file_closing(struct server *server, struct served_file *file)
{
	guard(&file->lock);

	if (atomic_exchange(&file->populate_state, POPULATE_REFUSED) == POPULATE_ADMITTED)
		populator_dismiss(server->populator, file->recorded.path);
}

void served_file_close(struct server *server, struct served_file *file)
{
	served_file_closing(server, file);
	if (file->origin->path && file->origin->status.filesystem.traits & FS_BY_NAME)
		open_files_remove(dataset_open_files(server->dataset), file->origin->path,
				  file->fd);
	origin_free(file->origin);
	recorded_file_clear(&file->recorded);
	g_free(file);
}

int served_file_fd(struct served_file *file)
{
	return file->fd >= 0 ? file->fd : origin_fd(file->origin);
}

int served_file_stat(struct served_file *file, struct file_status *status)
{
	struct origin *origin = file->origin;

	if (file->fd < 0)
		return origin_stat(origin, status);
	return dataset_fstat_open(origin->dataset, file->fd, origin->status.filesystem.traits,
				  status);
}

struct origin *served_file_origin(struct served_file *file)
{
	if (file->fd >= 0)
		origin_adopt_fd(file->origin, file->fd);
	return file->origin;
}

void served_file_charge(struct server *server, struct served_file *file, int64_t waited_ns)
{
	if (atomic_fetch_add(&file->uncharged_ns, waited_ns) + waited_ns >= LEAST_CHARGE_NS &&
	    file->recorded.path)
		waiting_charge_file(&server->waiting, file->key, file->recorded.path,
				    atomic_exchange(&file->uncharged_ns, 0));
}

struct kept_version *served_file_identify(const struct server *server,
					  const struct current_slot *slot, struct served_file *file,
					  uint64_t size_bytes, struct access *access)
{
	struct kept_version *version = file->origin->version;
	uint32_t number = file_number(slot, file);
	bool is_vouched = server_trusts_dataset(server);
	struct file_status status;

	access->file = NONE;
	access->file_bytes = file->origin->status.stamp.size_bytes;
	if (number == NONE && !version)
		return NULL;
	if (!is_vouched && served_file_stat(file, &status))
		return NULL;
	/* The new stamp may be that of a file which has replaced this one, and the copies its. */
	if (!is_vouched && status.filesystem.traits & FS_BY_NAME &&
	    !stamp_equal(&status.stamp, &file->origin->status.stamp))
		return NULL;
	if (number != NONE && validity_admits(slot->service->generation->validity, number,
					      is_vouched ? NULL : &status, access->offset_bytes,
					      size_bytes, &access->file_bytes))
		access->file = number;
	/* After a backup by links or a move, keeping would write again all that the layout has. */
	if (version && !is_vouched)
		kept_hold_back(version,
			       number != NONE && access->file == NONE &&
				       validity_awaits_check(slot->service->generation->validity,
							     number, &status));
	return version && (is_vouched || kept_is_current(server->keeper->kept, version, &status))
		       ? version
		       : NULL;
}

bool served_file_is_stale(struct served_file *file, const struct access *access,
			  const struct kept_version *version)
{
	if (file_is_unproven(&file->origin->status))
		return false;
	return file->has_changed || (file->origin->version && !version) ||
	       (file->recorded.path && (uint32_t)file->number != NONE && access->file == NONE);
}

#include "fs/serve/served_file.h"

#include <xxhash.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"

/* Less is not worth the lock of the table of files. */
#define LEAST_CHARGE_NS NS_PER_MS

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

static bool is_worth_populating(struct server *server, struct served_file *file)
{
	if (file->origin->status.stamp.size_bytes < LEAST_POPULATED_FILE_BYTES)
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
	if (!opens_are_slow(server))
		return false;
	auto_slot slot = current_acquire(server->current);

	return kept_has_path(server->keeper->kept, path) ||
	       validity_find(slot->service->generation->validity, path) != NONE;
}

/* That the daemon has read the file under these rights stands in for the dataset's own check. */
bool served_file_defers(struct server *server, const char *path, const struct file_status *status)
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

static void open_origin(void *data, bool is_dropped)
{
	owned(origin) origin = data;

	if (!is_dropped)
		origin_fd(origin);
}

/* A file of which some bytes are missing is opened beside the reader, who may soon need them. */
static void defer_opening(struct server *server, struct origin *origin, int path_fd)
{
	auto_slot slot = current_acquire(server->current);
	struct local local = keeper_local(server->keeper, slot->service, origin);

	origin_adopt_path_fd(origin, path_fd);
	if (!range_is_empty(
		    local_gap(&local, (struct byte_range){ 0, origin->status.stamp.size_bytes })))
		pool_add(server->keeper->lookups, open_origin, origin_share(origin), true);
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

	recorded_file_init(&file->recorded, path);
	file->key = path ? XXH3_64bits(path, strlen(path)) : (uintptr_t)file;
	file->is_known_by_inode = opening->fd >= 0 && !server->immutable &&
				  !(status->filesystem.traits & FS_NO_CTIME);
	file->is_cached = opening->is_cached;
	file->fd = opening->is_deferred ? -1 : opening->fd;
	file->end_bytes = UINT64_MAX;
	file->origin = keeper_origin(server->keeper, path, status, file->fd,
				     opening->fd < 0 ? ORIGIN_VOUCHED : 0U, &file->has_changed);
	pthread_mutex_init(&file->lock, NULL);
	if (opening->is_deferred)
		defer_opening(server, file->origin, opening->fd);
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
	pthread_mutex_destroy(&file->lock);
	origin_free(file->origin);
	recorded_file_clear(&file->recorded);
	g_free(file);
}

int served_file_fd(struct served_file *file)
{
	return file->fd >= 0 ? file->fd : origin_fd(file->origin);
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
	if (!is_vouched && (file->fd >= 0 ? dataset_fstat(server->dataset, file->fd, &status)
					  : origin_stat(file->origin, &status)))
		return NULL;
	if (number != NONE && validity_admits(slot->service->generation->validity, number,
					      is_vouched ? NULL : &status, access->offset_bytes,
					      size_bytes, &access->file_bytes))
		access->file = number;
	return version && (is_vouched || kept_is_current(server->keeper->kept, version, &status))
		       ? version
		       : NULL;
}

bool served_file_is_stale(struct served_file *file, const struct access *access,
			  const struct kept_version *version)
{
	return file->has_changed || (file->origin->version && !version) ||
	       (file->recorded.path && (uint32_t)file->number != NONE && access->file == NONE);
}

#include "fs/serve/served_file.h"

#include <xxhash.h>

#include "fs/base/cleanup.h"
#include "fs/store/source.h"

static uint32_t file_number(const struct current_slot *slot, struct served_file *file)
{
	uint64_t known = file->number;

	if (known >> 32 == slot->turn || !file->recorded.path)
		return file->recorded.path ? (uint32_t)known : NONE;
	uint32_t number = file_table_find(slot->generation->manifest->files, file->recorded.path);

	file->number = (uint64_t)slot->turn << 32 | number;
	return number;
}

static bool is_worth_pushing_to(struct server *server, struct served_file *file)
{
	if (file->size_bytes < LEAST_PUSHED_FILE_BYTES)
		return false;
	auto_slot slot = current_acquire(server->current);
	uint32_t number = file_number(slot, file);

	return number != NONE &&
	       planner_pushes_to(slot->generation->planner, number, file->size_bytes);
}

struct served_file *served_file_open(struct server *server, const char *path, int fd,
				     uint64_t size_bytes, bool is_cached)
{
	struct served_file *file = g_new0(struct served_file, 1);

	recorded_file_init(&file->recorded, path);
	file->key = path ? XXH3_64bits(path, strlen(path)) : (uintptr_t)file;
	file->size_bytes = size_bytes;
	file->fd = fd;
	file->owns_fd = fd < 0;
	pthread_mutex_init(&file->lock, NULL);
	if (is_cached && is_worth_pushing_to(server, file))
		file->push_state = PUSHES_WELCOME;
	return file;
}

bool served_file_awaits_closing(const struct served_file *file)
{
	return file->push_state != PUSHES_REFUSED;
}

bool served_file_admit_pushes(struct server *server, struct served_file *file)
{
	if (file->push_state != PUSHES_WELCOME)
		return file->push_state == PUSHES_ADMITTED;
	guard(&file->lock);

	if (file->push_state == PUSHES_WELCOME) {
		pusher_admit(server->pusher, file->recorded.path);
		file->push_state = PUSHES_ADMITTED;
	}
	return file->push_state == PUSHES_ADMITTED;
}

void served_file_closing(struct server *server, struct served_file *file)
{
	guard(&file->lock);

	if (atomic_exchange(&file->push_state, PUSHES_REFUSED) == PUSHES_ADMITTED)
		pusher_dismiss(server->pusher, file->recorded.path);
}

void served_file_close(struct server *server, struct served_file *file)
{
	served_file_closing(server, file);
	pthread_mutex_destroy(&file->lock);
	if (file->owns_fd && file->fd >= 0)
		close(file->fd);
	recorded_file_clear(&file->recorded);
	g_free(file);
}

int served_file_fd(const struct server *server, struct served_file *file)
{
	int known = file->fd;

	if (known >= 0)
		return known;
	if (!file->recorded.path)
		return -ESTALE;
	auto_fd fd = source_open(server->dataset, file->recorded.path);

	if (fd < 0)
		return fd;
	return atomic_compare_exchange_strong(&file->fd, &known, fd) ? steal_fd(&fd) : known;
}

void served_file_identify(const struct server *server, const struct current_slot *slot,
			  struct served_file *file, struct access *access)
{
	struct generation *generation = slot->generation;
	uint32_t number = file_number(slot, file);
	struct stat status;

	access->file = NONE;
	access->file_bytes = file->size_bytes;
	if (number == NONE || planner_file_is_retired(generation->planner, number))
		return;
	const struct stamp *copied = &file_table_at(generation->manifest->files, number)->stamp;

	if (!server->immutable) {
		if (dataset_fstat(server->dataset, file->fd, &status))
			return;
		struct stamp present = stamp_of(&status);

		if (!stamp_equal(&present, copied)) {
			/* Another inode may be an old version that is still open. */
			if (present.inode == copied->inode || present.ctime_ns > copied->ctime_ns)
				generation_retire(generation, number);
			return;
		}
	}
	access->file = number;
	access->file_bytes = copied->size_bytes;
}

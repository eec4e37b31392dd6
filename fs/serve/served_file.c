#include "fs/serve/served_file.h"

#include <xxhash.h>

#include "fs/base/cleanup.h"
#include "fs/store/source.h"

static uint32_t file_number(const struct current_slot *slot, struct served_file *file)
{
	uint64_t known = file->number;

	if (known >> 32 == slot->turn || !file->recorded.path)
		return file->recorded.path ? (uint32_t)known : NONE;
	struct validity *validity = slot->generation->validity;
	uint32_t number = validity_find(validity, file->recorded.path);

	if (number == NONE && file->is_known_by_inode)
		number = validity_find_akin(validity, &file->stamp, file->recorded.path);
	file->number = (uint64_t)slot->turn << 32 | number;
	return number;
}

static bool is_worth_pushing_to(struct server *server, struct served_file *file)
{
	if (file->stamp.size_bytes < LEAST_PUSHED_FILE_BYTES)
		return false;
	auto_slot slot = current_acquire(server->current);
	uint32_t number = file_number(slot, file);

	return number != NONE &&
	       planner_pushes_to(slot->generation->planner, number, file->stamp.size_bytes);
}

struct served_file *served_file_open(struct server *server, const char *path, int fd,
				     const struct file_status *status, bool is_cached)
{
	struct served_file *file = g_new0(struct served_file, 1);

	recorded_file_init(&file->recorded, path);
	file->key = path ? XXH3_64bits(path, strlen(path)) : (uintptr_t)file;
	file->stamp = status->stamp;
	file->is_known_by_inode =
		fd >= 0 && !server->immutable && !(status->filesystem.traits & FS_NO_CTIME);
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
			  struct served_file *file, uint64_t size_bytes, struct access *access)
{
	uint32_t number = file_number(slot, file);
	bool is_vouched = server_trusts_dataset(server);
	struct file_status status;

	access->file = NONE;
	access->file_bytes = file->stamp.size_bytes;
	if (number == NONE)
		return;
	int fd = is_vouched ? -1 : served_file_fd(server, file);

	if (!is_vouched && (fd < 0 || dataset_fstat(server->dataset, fd, &status)))
		return;
	if (validity_admits(slot->generation->validity, number, is_vouched ? NULL : &status,
			    access->offset_bytes, size_bytes, &access->file_bytes))
		access->file = number;
}

#include "fs/store/store.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/store/segment.h"

/* With less free space than this, a disk has to prove that it can be written. */
enum { NEARLY_FULL_BYTES = 1 << 20 };

int store_open(const struct options *options, GHashTable *known_ids, struct store **result,
	       struct failure *why)
{
	owned(store) store = g_new0(struct store, 1);
	int errors[MAX_STORE_DISKS] = { 0 };
	bool one_works = false;

	store->owner = (struct store_owner){ options->state, known_ids };
	store->is_immutable = options->immutable;
	for (uint32_t d = 0; options->stores[d]; d++) {
		struct disk *disk = &store->disks[store->disk_count++];

		disk->path = options->stores[d];
		disk->size_limit_bytes = options->store_size_bytes[d];
		disk->fd = -1;
		errors[d] = disk_attach(disk, &store->owner, NS_PER_S, why);
		if (errors[d] == -EWOULDBLOCK || errors[d] == -EBUSY)
			return -EBUSY;
		one_works |= !errors[d] || error_means_full(errors[d]);
		if (!one_works && !options->stores[d + 1])
			return errors[d];
	}
	for (uint32_t d = 0; d < store->disk_count; d++)
		if (errors[d])
			disk_report(&store->disks[d], errors[d]);
	*result = g_steal_pointer(&store);
	return 0;
}

void store_free(struct store *store)
{
	for (uint32_t d = 0; d < store->disk_count; d++)
		if (store->disks[d].fd >= 0)
			close(store->disks[d].fd);
	g_clear_pointer(&store->owner.known_ids, g_hash_table_unref);
	g_free(store);
}

static void list_disk(struct store *store, uint32_t d, const char *prefix, bool with_bytes,
		      GArray *files)
{
	struct disk *disk = &store->disks[d];
	auto_fd fd = openat(disk->fd, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	DIR *folder = fd < 0 ? NULL : fdopendir(fd);

	if (!folder)
		return;
	steal_fd(&fd);
	for (struct dirent *entry; (entry = readdir(folder));) {
		struct segment_file file = { .disk = d };
		struct stat status;

		if ((entry->d_type != DT_REG && entry->d_type != DT_UNKNOWN) ||
		    !segment_parse_name(prefix, entry->d_name, &file.id))
			continue;
		if (with_bytes && !fstatat(disk->fd, entry->d_name, &status, AT_SYMLINK_NOFOLLOW)) {
			file.size_bytes = (uint64_t)status.st_size;
			file.bytes = (uint64_t)MAX(status.st_size, status.st_blocks * 512);
		}
		g_array_append_val(files, file);
	}
	closedir(folder);
}

GArray *store_list_named(struct store *store, const char *prefix, bool with_bytes)
{
	GArray *files = g_array_new(FALSE, FALSE, sizeof(struct segment_file));

	for (uint32_t d = 0; d < store->disk_count; d++)
		if (store->disks[d].health != DISK_MISSING)
			list_disk(store, d, prefix, with_bytes, files);
	return files;
}

static int examine(struct store *store, uint32_t d)
{
	struct disk *disk = &store->disks[d];
	g_autoptr(GArray) files = g_array_new(FALSE, FALSE, sizeof(struct segment_file));
	int error = disk_is_attached(disk) ? 0 : disk_attach(disk, &store->owner, 0, NULL);

	if (error)
		return error == -EWOULDBLOCK || error == -EBUSY || error_means_full(error)
			       ? error
			       : -ENOENT;
	if (disk->health == DISK_OK && disk_space(disk).free_bytes >= NEARLY_FULL_BYTES)
		return 0;
	error = disk_try(disk);
	list_disk(store, d, SEGMENT_NAME_PREFIX, false, files);
	/* Where there are segments, a rewrite can make room. */
	return error_means_full(error) && (files->len || disk->log_bytes) ? 0 : error;
}

void store_refresh(struct store *store)
{
	for (uint32_t d = 0; d < store->disk_count; d++) {
		int error = examine(store, d);

		if (error)
			disk_report(&store->disks[d], error);
		else
			store->disks[d].health = DISK_OK;
	}
}

int store_remove_orphans(struct store *store,
			 bool (*keeps)(void *context, uint64_t id, uint32_t disk), void *context,
			 struct failure *why)
{
	g_autoptr(GArray) files = store_list(store, false);
	struct segment_file *file = (struct segment_file *)files->data;
	uint32_t orphan_count = 0;

	for (uint32_t i = 0; i < files->len; i++) {
		const struct disk *disk = &store->disks[file[i].disk];

		if (keeps(context, file[i].id, file[i].disk))
			continue;
		if (disk_segment_is_newer(disk, file[i].id))
			return fail(why, -EPROTO,
				    "the store at %s has a newer format than this huddlefs knows: "
				    "upgrade huddlefs",
				    disk->path);
		file[orphan_count++] = file[i];
	}
	for (uint32_t i = 0; i < orphan_count; i++)
		disk_remove_segment(&store->disks[file[i].disk], file[i].id);
	return 0;
}

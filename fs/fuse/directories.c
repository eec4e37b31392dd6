/* Listings. They carry no attributes: on a slow disk each entry's would be a seek. */
#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "fs/fuse/caller.h"
#include "fs/fuse/control_folder.h"
#include "fs/fuse/handles.h"
#include "fs/fuse/reach.h"

static void on_opendir(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
	const struct mount *mount = mount_of(request);
	auto_reached(directory);

	if (is_control_id(id)) {
		control_folder_open(request, id, file);
		return;
	}
	int quietly = mount->flags & (MS_NOATIME | MS_NODIRATIME) ? O_NOATIME : 0;
	int error = reach_and_open(request, id, O_RDONLY | O_DIRECTORY | quietly, &directory);

	error = error ?: caller_confirm_rights(request, directory.fd, &directory.status.stat, R_OK);
	if (error) {
		reply_status(request, error);
		return;
	}
	if (directory.path)
		read_path_listed(mount->read_path, directory.path);
	handle_publish(mount, handle_new(mount, directory.node, steal_fd(&directory.fd)), NULL,
		       file);
	file->cache_readdir = file->keep_cache = mount->immutable;
	reply_handle(request, file);
}

struct listing {
	fuse_req_t request;
	fuse_ino_t id;
	dev_t device;
	char *buffer;
	size_t size, used;
};

/* Adds as many of the entries as fit. */
static void add_entries(struct listing *listing, const char *entries, int length)
{
	const struct dataset *dataset = mount_of(listing->request)->dataset;
	const struct dirent64 *entry;

	for (int at = 0; at < length; at += entry->d_reclen) {
		entry = (const void *)(entries + at);
		if (is_control_name(listing->id, entry->d_name))
			continue;
		struct stat status = {
			.st_ino = dataset_inode_number(dataset, listing->device, entry->d_ino),
			.st_mode = (mode_t)DTTOIF(entry->d_type),
		};
		size_t room = listing->size - listing->used;
		size_t needed = fuse_add_direntry(listing->request, listing->buffer + listing->used,
						  room, entry->d_name, &status, entry->d_off);

		if (needed > room)
			return;
		listing->used += needed;
	}
}

/* The offsets are the dataset's own, so a handle needs no state. An empty answer means the end. */
static int list(struct listing *listing, int fd, off_t offset)
{
	g_autofree char *entries = g_malloc(listing->size);
	struct stat status;
	int length;

	if (fstat(fd, &status) < 0 || lseek(fd, offset, SEEK_SET) < 0)
		return -errno;
	listing->device = status.st_dev;
	do {
		length = checked(getdents64(fd, entries, listing->size));
		add_entries(listing, entries, length);
	} while (length > 0 && !listing->used);
	return MIN(length, 0);
}

static void on_readdir(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset,
		       struct fuse_file_info *file)
{
	if (is_control_id(id)) {
		control_folder_readdir(request, size, offset);
		return;
	}
	g_autofree char *buffer = g_malloc(size);
	struct listing listing = { .request = request, .id = id, .buffer = buffer, .size = size };
	int error = list(&listing, handle_of(file)->fd, offset);

	if (error)
		reply_status(request, error);
	else
		fuse_reply_buf(request, buffer, listing.used);
}

void add_directory_operations(struct fuse_lowlevel_ops *operations)
{
	operations->opendir = on_opendir;
	operations->readdir = on_readdir;
}

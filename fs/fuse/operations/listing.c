/* The names in a directory, and with READDIRPLUS what they stand for. */
#include <dirent.h>

#include "fs/fuse/operations/caller.h"
#include "fs/fuse/operations/control_folder.h"
#include "fs/fuse/operations/lookup.h"
#include "fs/fuse/operations/open.h"
#include "fs/fuse/state/listers.h"

struct answer {
	fuse_req_t request;
	char *bytes;
	size_t size_bytes, used_bytes;
	unsigned name_count;
	bool is_plus;
	struct reached folder;	 /* only if names are to be looked up */
	struct listing *listing; /* or else they are found in this, if it is not NULL */
	GArray *found_ids;	 /* each of which the kernel will count as a lookup */
};

/* With no room, it only returns the size. */
static size_t encode(const struct answer *answer, size_t room_bytes, const char *name,
		     const struct fuse_entry_param *entry, off_t next)
{
	char *at = answer->bytes + answer->used_bytes;

	return answer->is_plus
		       ? fuse_add_direntry_plus(answer->request, at, room_bytes, name, entry, next)
		       : fuse_add_direntry(answer->request, at, room_bytes, name, &entry->attr,
					   next);
}

static int find_entry(const struct answer *answer, const char *name, struct fuse_entry_param *entry)
{
	return answer->listing ? entry_from_listing(mount_of(answer->request), answer->folder.node,
						    answer->listing, name, entry)
			       : entry_find(&answer->folder, name, entry);
}

/* False if the answer is full. An entry without an id is only a name. A folder is never looked up,
 * since that could mount a filesystem on it. */
static bool add_name(struct answer *answer, const char *name, ino_t inode, mode_t type, off_t next)
{
	struct fuse_entry_param entry = { .attr = { .st_ino = inode, .st_mode = type } }, found;
	size_t size_bytes = encode(answer, 0, name, &entry, next);

	if (size_bytes > answer->size_bytes - answer->used_bytes)
		return false;
	if (answer->found_ids && (S_ISREG(type) || S_ISLNK(type)) &&
	    !find_entry(answer, name, &found)) {
		entry = found;
		g_array_append_val(answer->found_ids, entry.ino);
	}
	answer->used_bytes += encode(answer, size_bytes, name, &entry, next);
	answer->name_count++;
	return true;
}

/* `names` are a pinned folder's, and an offset is that of a slash among them. */
static int add_pinned_names(struct answer *answer, fuse_ino_t id, GBytes *names, off_t offset)
{
	size_t length;
	const char *text = g_bytes_get_data(names, &length);
	const char *slash = text + MIN((size_t)offset, length - 1);

	for (const char *next; *slash && (next = strchr(slash + 1, '/')); slash = next) {
		g_autofree char *name = g_strndup(slash + 1, (size_t)(next - slash - 1));
		/* The C library skips an entry whose inode number is 0. */
		struct stat status = { .st_ino = (ino_t)-1 };

		g_free(catalogued_status(mount_of(answer->request), id, name, &status));
		if (!add_name(answer, name, status.st_ino, status.st_mode & S_IFMT, next - text))
			break;
	}
	return 0;
}

/* The offsets are the dataset's own, so a handle needs no state. An empty answer means the end. */
static int add_dataset_names(struct answer *answer, fuse_ino_t id, int fd, off_t offset)
{
	const struct dataset *dataset = mount_of(answer->request)->dataset;
	g_autofree char *entries = g_malloc(answer->size_bytes);
	struct stat directory;
	int length = fstat(fd, &directory) || lseek(fd, offset, SEEK_SET) < 0 ? -errno : 1;

	while (length > 0 && !answer->used_bytes) {
		const struct dirent64 *entry;

		length = checked(getdents64(fd, entries, answer->size_bytes));
		for (int at = 0; at < length; at += entry->d_reclen) {
			entry = (const void *)(entries + at);
			if (!is_control_name(id, entry->d_name) &&
			    !add_name(answer, entry->d_name,
				      dataset_inode_number(dataset, directory.st_dev, entry->d_ino),
				      (mode_t)DTTOIF(entry->d_type), entry->d_off))
				break;
		}
	}
	return MIN(length, 0);
}

/* The index at which a stand-in is to go on in its listing, or -1 if the dataset has to serve. The
 * kernel sends one such request at a time. */
static int place_in_listing(fuse_req_t request, struct handle *handle, off_t offset)
{
	if (!offset || !handle->listing) {
		g_clear_pointer(&handle->listing, listing_free);
		if (handle->is_stand_in && !handle->real)
			handle->listing = listing_for(request, handle->node, 0, LISTING_FOR_ALL);
	}
	if (handle->listing && !offset)
		return 0;
	for (uint32_t i = 0; handle->listing && i < handle->listing->count; i++)
		if (handle->listing->names[i].next_offset == offset)
			return (int)i + 1;
	return -1;
}

static void add_listed_names(struct answer *answer, fuse_ino_t id, int first)
{
	const struct listing *listing = answer->listing;

	for (const struct listed_name *name = listing->names + first;
	     name < listing->names + listing->count; name++)
		if (!is_control_name(id, name->name) &&
		    !add_name(answer, name->name, name->inode, name->type, name->next_offset))
			break;
}

/* Attributes go only to a lister who will ask for them: on a slow disk each may be a seek. */
static bool looks_names_up(fuse_req_t request, fuse_ino_t id, struct reached *folder)
{
	return lister_wants_attributes(mount_of(request)->listers, fuse_req_ctx(request)->pid) &&
	       !reach(request, id, folder) &&
	       !caller_confirm_rights(request, folder->fd, &folder->status.stat, X_OK);
}

static void list(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset,
		 const struct fuse_file_info *file, bool is_plus)
{
	const struct mount *mount = mount_of(request);
	g_autofree char *bytes = g_malloc(size);
	g_autoptr(GArray) found_ids = g_array_new(FALSE, FALSE, sizeof(fuse_ino_t));
	struct answer answer = { request, bytes, size, .is_plus = is_plus, .folder.fd = -1 };
	struct handle *handle = handle_of(file);
	pid_t thread = fuse_req_ctx(request)->pid;
	int first = place_in_listing(request, handle, offset);
	int error = first < 0 ? open_handle_of(request, file, &handle) : 0;

	if (first >= 0) {
		handles_note_transfer(mount, handle->node);
		answer.listing = handle->listing;
		answer.folder.node = handle->node;
		if (is_plus && lister_wants_attributes(mount->listers, thread) &&
		    caller_surely_may(request, &answer.listing->folder.stat, X_OK))
			answer.found_ids = found_ids;
		add_listed_names(&answer, id, first);
		lister_note(mount->listers, thread, id, answer.name_count);
	} else if (!error && is_control_id(id)) {
		const char *name;
		struct stat status;

		while ((name = control_folder_name(mount, offset, &status)) &&
		       add_name(&answer, name, status.st_ino, status.st_mode & S_IFMT, offset + 1))
			offset++;
	} else if (!error && handle->contents) {
		error = add_pinned_names(&answer, id, handle->contents, offset);
	} else if (!error) {
		handles_note_transfer(mount, handle->node);
		if (is_plus && looks_names_up(request, id, &answer.folder))
			answer.found_ids = found_ids;
		error = add_dataset_names(&answer, id, handle->fd, offset);
		reached_clear(&answer.folder);
		lister_note(mount->listers, thread, id, answer.name_count);
	}
	if (error)
		reply_status(request, error);
	else if (fuse_reply_buf(request, bytes, answer.used_bytes) == -ENOENT)
		for (unsigned i = 0; i < found_ids->len; i++)
			nodes_forget(mount->nodes, g_array_index(found_ids, fuse_ino_t, i), 1);
}

static void on_readdir(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset,
		       struct fuse_file_info *file)
{
	list(request, id, size, offset, file, false);
}

static void on_readdirplus(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset,
			   struct fuse_file_info *file)
{
	list(request, id, size, offset, file, true);
}

void add_listing_operations(struct fuse_lowlevel_ops *operations)
{
	operations->readdir = on_readdir;
	operations->readdirplus = on_readdirplus;
}

/* An id has the top bit set, and in its lowest byte 0 for the folder or 1 + a file's index.
 *
 * Every lookup of a file gives a new id, with a serial number in the bits between. The kernel locks
 * an inode for the whole of a write, and so a long command holds up no other. And each open has an
 * inode to itself, whose size can be that of its contents: sendfile(2) reads no further. */
#include "fs/fuse/operations/control_folder.h"

#include <fcntl.h>

#include "fs/control/files.h"
#include "fs/fuse/files/handles.h"
#include "fs/fuse/operations/caller.h"
#include "fs/fuse/state/slow_requests.h"

#define FOLDER_ID (UINT64_C(1) << 63)
#define INDEX_MASK UINT64_C(0xff)
#define FIRST_INODE UINT64_C(0x7fffffffffffff00)
#define CONSTANT_TIMEOUT_S 3600.0

/* The sizes of the files that have been opened for reading, by serial number. */
static struct mutex sizes_lock;
static GHashTable *sizes;

#define SERIAL_OF(id) GSIZE_TO_POINTER(((id) & ~FOLDER_ID) >> 8)

void control_folder_forget(fuse_ino_t id)
{
	guard(&sizes_lock);
	if (sizes)
		g_hash_table_remove(sizes, SERIAL_OF(id));
}

/* Storing its last byte is the one way to grow an inode without being asked. No READ can have that
 * page locked yet, and the kernel drops it again as the open ends. */
static void announce_size(const struct mount *mount, fuse_ino_t id, GBytes *contents)
{
	size_t size_bytes;
	const char *text = g_bytes_get_data(contents, &size_bytes);
	struct fuse_bufvec last = FUSE_BUFVEC_INIT(1);

	mutex_lock(&sizes_lock);
	sizes = sizes ?: g_hash_table_new(NULL, NULL);
	g_hash_table_replace(sizes, SERIAL_OF(id), GSIZE_TO_POINTER(size_bytes));
	mutex_unlock(&sizes_lock);
	if (!size_bytes)
		return;
	last.buf[0].mem = (char *)text + size_bytes - 1;
	fuse_lowlevel_notify_store(mount->session, id, (off_t)size_bytes - 1, &last, 0);
}

/* NULL for the folder. */
static const struct control_file *file_of(fuse_ino_t id)
{
	return id & INDEX_MASK ? &control_files[(id & INDEX_MASK) - 1] : NULL;
}

static struct stat status_of(const struct mount *mount, fuse_ino_t id)
{
	const struct control_file *file = file_of(id);

	guard(&sizes_lock);
	return (struct stat){
		.st_ino = FIRST_INODE + (id & INDEX_MASK),
		.st_mode = file ? S_IFREG | file->mode : S_IFDIR | 0555,
		.st_nlink = file ? 1 : 2,
		.st_size =
			sizes ? (off_t)GPOINTER_TO_SIZE(g_hash_table_lookup(sizes, SERIAL_OF(id)))
			      : 0,
		.st_uid = mount->owner,
		.st_gid = mount->group,
		.st_atim = mount->started,
		.st_mtim = mount->started,
		.st_ctim = mount->started,
	};
}

void control_folder_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	static _Atomic uint64_t serial;
	fuse_ino_t id =
		is_control_id(parent) ? 0 : FOLDER_ID; /* 0 says that there is no such name */

	for (uint64_t i = 0; !id && control_files[i].name; i++)
		if (!strcmp(name, control_files[i].name))
			id = FOLDER_ID | ++serial << 8 | (i + 1);
	struct fuse_entry_param entry = {
		.ino = id,
		.attr = status_of(mount_of(request), id),
		.attr_timeout = CONSTANT_TIMEOUT_S,
		.entry_timeout = file_of(id) ? 0 : CONSTANT_TIMEOUT_S,
	};

	fuse_reply_entry(request, &entry);
}

void control_folder_getattr(fuse_req_t request, fuse_ino_t id)
{
	struct stat status = status_of(mount_of(request), id);

	fuse_reply_attr(request, &status, CONSTANT_TIMEOUT_S);
}

int control_folder_check_access(fuse_req_t request, fuse_ino_t id, int mask)
{
	mode_t mode = status_of(mount_of(request), id).st_mode;
	mode_t allowed = caller_is_owner(request) ? mode >> 6 : mode & (S_IROTH | S_IXOTH);

	return (mode_t)mask & ~allowed ? -EACCES : 0;
}

/* Truncating before a write is every shell's habit, and does nothing. */
void control_folder_setattr(fuse_req_t request, fuse_ino_t id, int fields)
{
	if (fields & (FUSE_SET_ATTR_MODE | FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID) ||
	    control_folder_check_access(request, id, W_OK))
		reply_status(request, -EPERM);
	else
		control_folder_getattr(request, id);
}

void control_folder_open(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
	const struct mount *mount = mount_of(request);
	bool reads = (file->flags & O_ACCMODE) != O_WRONLY;
	bool writes = (file->flags & O_ACCMODE) != O_RDONLY;
	int error = control_folder_check_access(request, id, reads * R_OK | writes * W_OK);
	struct control_reader reader = { caller_is_owner(request), fuse_req_ctx(request)->pid };
	GBytes *contents = NULL;

	if (!error && reads && file_of(id))
		error = file_of(id)->read(mount->engine, reader, &contents);
	if (error) {
		reply_status(request, error);
		return;
	}
	struct handle *handle = handle_new(mount, NULL, -1);

	handle->contents = contents;
	if (file_of(id) && file_of(id)->begins_job)
		handle->job = read_path_begin_job(mount->read_path, reader.thread);
	if (contents)
		announce_size(mount, id, contents);
	handle_publish(mount, handle, NULL, file);
	file->direct_io = true; /* a write returns when its command is done */
	reply_handle(request, file);
}

void control_folder_read(fuse_req_t request, GBytes *contents, size_t size, off_t offset)
{
	size_t length;
	const char *text = g_bytes_get_data(contents, &length);
	size_t begin = MIN((size_t)offset, length), count = MIN(size, length - begin);
	/* The file may be released before the reply has returned. */
	g_autofree char *part = g_memdup2(text + begin, count);

	fuse_reply_buf(request, part, count);
}

const char *control_folder_name(const struct mount *mount, off_t index, struct stat *status)
{
	for (off_t i = 0; i < 2 || control_files[i - 2].name; i++) {
		if (i < index)
			continue;
		*status = status_of(mount, i < 2 ? 0 : (fuse_ino_t)i - 1);
		return i == 0 ? "." : i == 1 ? ".." : control_files[i - 2].name;
	}
	return NULL;
}

struct command {
	struct engine *engine;
	const struct control_file *file;
	size_t length;
	char text[];
};

static bool command_called_off(void *slow)
{
	return slow_request_called_off(slow);
}

static int run_command(struct slow_request *slow, void *data)
{
	const struct command *command = data;
	struct stop stop = { command_called_off, slow };
	int result = command->file->write(command->engine, command->text, command->length, &stop);

	return result < 0 ? result : (int)command->length;
}

void control_folder_write(fuse_req_t request, fuse_ino_t id, const char *text, size_t length)
{
	struct command *command = g_malloc0(sizeof(*command) + length + 1);

	*command = (struct command){ mount_of(request)->engine, file_of(id), length };
	memcpy(command->text, text, length);
	slow_request_start(request, run_command, command);
}

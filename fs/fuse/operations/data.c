/* The contents of open files. */
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include "fs/fuse/files/handles.h"
#include "fs/fuse/files/locks.h"
#include "fs/fuse/files/twins.h"
#include "fs/fuse/files/written.h"
#include "fs/fuse/operations/control_folder.h"
#include "fs/fuse/operations/open.h"
#include "fs/fuse/operations/reach.h"

/* The count in a reply has 32 bits. */
#define MAX_COPY_BYTES ((size_t)1 << 30)

struct pending_read {
	fuse_req_t request;
	struct node *node; /* NULL if the bytes do not go into the kernel's cache */
	const struct read_request *read;
};

static void reply_data(void *context, const void *data, ssize_t count)
{
	const struct pending_read *pending = context;
	const struct read_request *read = pending->read;
	struct node *node = pending->node;

	if (count < 0) {
		reply_status(pending->request, (int)count);
		return;
	}
	if (node) {
		twins_note_read(mount_of(pending->request)->twins, node, read->offset_bytes, data,
				(size_t)count, read->size_bytes);
		/* The kernel takes a short read for the end of the file. */
		if ((size_t)count < read->size_bytes)
			node_may_shrink(node, read->offset_bytes + (uint64_t)count);
	}
	fuse_reply_buf(pending->request, data, (size_t)count);
}

static void reply_written(fuse_req_t request, int count)
{
	if (count < 0)
		reply_status(request, count);
	else
		fuse_reply_write(request, (size_t)count);
}

static void on_read(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset,
		    struct fuse_file_info *file)
{
	const struct mount *mount = mount_of(request);
	struct handle *handle;
	struct read_request read = {
		.offset_bytes = (uint64_t)offset,
		.size_bytes = size,
		.thread = fuse_req_ctx(request)->pid,
		.reply = reply_data,
	};
	/* Only a direct read names an owner. O_DIRECT is in the flags of a page fault too. */
	struct pending_read pending = { request, file->lock_owner ? NULL : handle_of(file)->node,
					&read };
	int error = open_handle_of(request, file, &handle);

	if (!error && pending.node)
		error = locks_admit_read(request, handle);
	if (error) {
		reply_status(request, error);
		return;
	}
	read.context = &pending;
	/* Work goes on after the reply, by when the file may have been closed. */
	handle_hold(handle);
	if (is_control_id(id)) {
		control_folder_read(request, handle->contents, size, offset);
	} else {
		handles_note_transfer(mount, handle->node);
		g_autofree uint8_t *seams =
			pending.node ? written_read(mount->written, id, read.offset_bytes, &size)
				     : NULL;

		if (seams)
			reply_data(&pending, seams, (ssize_t)size);
		else
			file_reader_read(handle->reader, &read);
	}
	handle_return(mount, handle);
}

/* Returns the descriptor, ready to be written to. */
static int begin_write(fuse_req_t request, const struct fuse_file_info *file)
{
	struct handle *handle = handle_of(file);

	handles_note_transfer(mount_of(request), handle->node);
	if (!handle->changing) {
		announce_write(mount_of(request), handle->node);
		handle->changing = true;
	}
	return handle->fd;
}

/* The same for a change whose bytes do not come with the request. */
static int begin_change(fuse_req_t request, const struct fuse_file_info *file)
{
	written_forget(mount_of(request)->written, handle_of(file)->node->id);
	return begin_write(request, file);
}

/* Passes on the result. Without a ctime, no stamp need show that the file was written again after
 * it had been checked. */
static int end_change(fuse_req_t request, const struct fuse_file_info *file, int result)
{
	if (handle_of(file)->traits & FS_NO_CTIME)
		announce_write(mount_of(request), handle_of(file)->node);
	if (handle_of(file)->node)
		note_change(mount_of(request), handle_of(file)->node);
	return result;
}

/* Returns how much it has written, which is less than `size` if an error came after a part. */
static int write_some(int fd, const char *data, size_t size, off_t offset, int flags)
{
	size_t done = 0;

	while (done < size) {
		struct iovec rest = { (char *)data + done, size - done };
		int count = checked(pwritev2(fd, &rest, 1, offset + (off_t)done, flags));

		if (count <= 0)
			return done ? (int)done : count ? count : -EIO;
		done += (size_t)count;
	}
	return (int)done;
}

static void on_write(fuse_req_t request, fuse_ino_t id, const char *data, size_t size, off_t offset,
		     struct fuse_file_info *file)
{
	if (is_control_id(id)) {
		control_folder_write(request, id, data, size);
		return;
	}
	struct twins *twins = mount_of(request)->twins;
	struct node *node = handle_of(file)->node;
	const uint8_t *bytes = (const uint8_t *)data;
	int fd = begin_write(request, file), count;

	if (file->writepage) {
		node->was_written_back = true;
		count = twins_write_back(twins, node, fd, !(handle_of(file)->traits & FS_REMOTE),
					 (uint64_t)offset, bytes, size)
				?: (int)size;
	} else {
		/* The kernel's idea of the end would overwrite what was appended behind our back.
		 */
		count = write_some(fd, data, size, offset, file->flags & O_APPEND ? RWF_APPEND : 0);
		node->sure_size_bytes =
			MAX(node->sure_size_bytes, count > 0 ? (uint64_t)(offset + count) : 0);
		twins_note_write(twins, node, (uint64_t)offset, bytes, (size_t)MAX(count, 0));
	}
	if (count == (int)size && !file->writepage)
		written_note(mount_of(request)->written, id, (uint64_t)offset, bytes, size);
	else
		written_forget(mount_of(request)->written, id);
	reply_written(request, end_change(request, file, count));
}

static void on_fallocate(fuse_req_t request, fuse_ino_t id, int mode, off_t offset, off_t length,
			 struct fuse_file_info *file)
{
	int error = is_control_id(id)
			    ? -EOPNOTSUPP
			    : checked(fallocate(begin_change(request, file), mode, offset, length));

	if (!error && mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE))
		twins_forget(mount_of(request)->twins, handle_of(file)->node, (uint64_t)offset,
			     (uint64_t)(offset + length));
	reply_status(request, end_change(request, file, error));
}

/* On EXDEV the kernel copies by itself. */
static void on_copy_file_range(fuse_req_t request, fuse_ino_t from_id, off_t from_offset,
			       struct fuse_file_info *from, fuse_ino_t to_id, off_t to_offset,
			       struct fuse_file_info *to, size_t size, int flags)
{
	int count = -EXDEV;

	if (!is_control_id(from_id) && !is_control_id(to_id))
		count = checked(copy_file_range(handle_open_fd(handle_of(from)), &from_offset,
						begin_change(request, to), &to_offset,
						MIN(size, MAX_COPY_BYTES), (unsigned)flags));
	reply_written(request, end_change(request, to, count));
}

static void on_fsync(fuse_req_t request, fuse_ino_t id G_GNUC_UNUSED, int data_only,
		     struct fuse_file_info *file)
{
	struct handle *handle;
	int error = open_handle_of(request, file, &handle);
	int fd = error ?: handle_open_fd(handle);

	reply_status(request, fd < 0 ? error : checked(data_only ? fdatasync(fd) : fsync(fd)));
}

/* SEEK_HOLE and SEEK_DATA. Nothing else uses a file descriptor's position. */
static void on_lseek(fuse_req_t request, fuse_ino_t id, off_t offset, int whence,
		     struct fuse_file_info *file)
{
	int fd = handle_open_fd(handle_of(file));
	auto_reached(opened);

	if (fd < 0) {
		int error = is_control_id(id) ? -EINVAL
					      : reach_and_open(request, id, O_RDONLY, &opened);

		fd = error ? error : opened.fd;
	}
	off_t found = fd < 0 ? -1 : lseek(fd, offset, whence);

	if (found < 0)
		reply_status(request, fd < 0 ? fd : -errno);
	else
		fuse_reply_lseek(request, found);
}

void add_data_operations(struct fuse_lowlevel_ops *operations)
{
	operations->read = on_read;
	operations->write = on_write;
	operations->fallocate = on_fallocate;
	operations->copy_file_range = on_copy_file_range;
	operations->fsync = on_fsync;
	operations->fsyncdir = on_fsync;
	operations->lseek = on_lseek;
}

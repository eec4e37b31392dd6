/* An inode's attributes, and the other questions that need no open file. */
#include <fcntl.h>
#include <limits.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "fs/fuse/control_folder.h"
#include "fs/fuse/handles.h"
#include "fs/fuse/lookup.h"
#include "fs/fuse/twins.h"

static void reply_shown(fuse_req_t request, const struct stat *status)
{
	const struct mount *mount = mount_of(request);
	struct stat shown = owners_show(mount->owners, status);

	fuse_reply_attr(request, &shown, mount->attribute_timeout_s);
}

static void reply_attributes(fuse_req_t request, int error, const struct reached *reached)
{
	if (error) {
		reply_status(request, error);
		return;
	}
	node_told(reached->node, &reached->status.stat);
	reply_shown(request, &reached->status.stat);
}

static void on_getattr(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
	const struct mount *mount = mount_of(request);
	struct stat status;
	g_autofree char *catalogued = catalogued_status(mount, id, NULL, &status);
	auto_reached(reached);

	(void)file;
	if (is_control_id(id))
		control_folder_getattr(request, id);
	else if (catalogued)
		reply_shown(request, &status);
	else if (id == ROOT_NODE_ID && dataset_is_away(mount->dataset))
		fuse_reply_attr(request, &mount->root_when_away, 0);
	else
		reply_attributes(request, reach(request, id, &reached), &reached);
}

static int set_owner(const struct reached *reached, const struct stat *wanted, int fields)
{
	uid_t user = fields & FUSE_SET_ATTR_UID ? wanted->st_uid : (uid_t)-1;
	gid_t group = fields & FUSE_SET_ATTR_GID ? wanted->st_gid : (gid_t)-1;

	owners_drop_stand_ins(reached->mount->owners, &reached->status.stat, &user, &group);
	return checked(fchownat(reached->fd, "", user, group, AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW));
}

/* A descriptor that is open for writing may truncate whatever the mode has since become. */
static int set_size(const struct reached *reached, const struct fuse_file_info *file,
		    off_t size_bytes)
{
	announce_write(reached->mount, reached->node);
	int error = checked(file ? ftruncate(handle_of(file)->fd, size_bytes)
				 : truncate(fd_path(reached->fd).text, size_bytes));

	reached->node->sure_size_bytes = 0;
	if (!error && size_bytes < reached->status.stat.st_size)
		twins_forget(reached->mount->twins, reached->node, (uint64_t)size_bytes,
			     UINT64_MAX);
	return error;
}

static struct timespec choose_time(struct timespec wanted, bool set, bool now)
{
	return set && !now ? wanted : (struct timespec){ .tv_nsec = now ? UTIME_NOW : UTIME_OMIT };
}

static int set_times(int fd, const struct stat *wanted, int fields)
{
	struct timespec times[] = {
		choose_time(wanted->st_atim, fields & FUSE_SET_ATTR_ATIME,
			    fields & FUSE_SET_ATTR_ATIME_NOW),
		choose_time(wanted->st_mtim, fields & FUSE_SET_ATTR_MTIME,
			    fields & FUSE_SET_ATTR_MTIME_NOW),
	};

	return checked(utimensat(AT_FDCWD, fd_path(fd).text, times, 0));
}

/* As the daemon: for other users the kernel has checked, and it also asks on behalf of a mere
 * writer for set-ID bits to be cleared. No fields at all is a chown(-1, -1). */
static int set_attributes(struct reached *reached, const struct stat *wanted, int fields,
			  const struct fuse_file_info *file)
{
	int error = 0;

	if (!fields || fields & (FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID))
		error = set_owner(reached, wanted, fields);
	if (!error && fields & FUSE_SET_ATTR_MODE)
		error = checked(chmod(fd_path(reached->fd).text, wanted->st_mode & ALLPERMS));
	if (!error)
		read_path_touched(reached->mount->read_path, reached->fd, &reached->status);
	if (!error && fields & FUSE_SET_ATTR_SIZE)
		error = set_size(reached, file, wanted->st_size);
	if (!error && fields & (FUSE_SET_ATTR_ATIME | FUSE_SET_ATTR_MTIME))
		error = set_times(reached->fd, wanted, fields);
	return error ? error
		     : dataset_fstat(reached->mount->dataset, reached->fd, &reached->status);
}

static void on_setattr(fuse_req_t request, fuse_ino_t id, struct stat *wanted, int fields,
		       struct fuse_file_info *file)
{
	auto_reached(reached);

	if (is_control_id(id)) {
		control_folder_setattr(request, id, fields);
		return;
	}
	int error = reach_to_change(request, id, &reached);

	if (!error)
		error = set_attributes(&reached, wanted, fields, file);
	reply_attributes(request, error, &reached);
}

/* Asked only of a private mount, whose one user is the daemon's. */
static int check_access(fuse_req_t request, fuse_ino_t id, int mask)
{
	struct stat status;
	g_autofree char *catalogued = catalogued_status(mount_of(request), id, NULL, &status);
	auto_reached(reached);

	/* The daemon has read that file, or searched that folder. */
	if (catalogued && !(mask & ~(S_ISDIR(status.st_mode) ? X_OK : R_OK)))
		return 0;
	int error = (mask & W_OK ? reach_to_change : reach)(request, id, &reached);

	return error ? error : checked(access(fd_path(reached.fd).text, mask));
}

static void on_access(fuse_req_t request, fuse_ino_t id, int mask)
{
	reply_status(request, is_control_id(id) ? control_folder_check_access(request, id, mask)
						: check_access(request, id, mask));
}

static void on_readlink(fuse_req_t request, fuse_ino_t id)
{
	char target[PATH_MAX + 1];
	auto_reached(link);
	int length = reach_by_path(request, id, &link);

	if (!length)
		length = checked(readlinkat(link.fd, "", target, PATH_MAX));
	if (length < 0) {
		reply_status(request, length);
		return;
	}
	target[length] = '\0';
	fuse_reply_readlink(request, target);
}

static void on_statfs(fuse_req_t request, fuse_ino_t id)
{
	struct statvfs space;
	auto_reached(reached);
	int error = reach(request, is_control_id(id) ? ROOT_NODE_ID : id, &reached);

	if (!error)
		error = checked(fstatvfs(reached.fd, &space));
	if (error)
		reply_status(request, error);
	else
		fuse_reply_statfs(request, &space);
}

void add_attribute_operations(struct fuse_lowlevel_ops *operations)
{
	operations->getattr = on_getattr;
	operations->setattr = on_setattr;
	operations->access = on_access;
	operations->readlink = on_readlink;
	operations->statfs = on_statfs;
}

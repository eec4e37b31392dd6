/* An inode's attributes, extended ones and ACLs among them, and the other questions that need no
 * open file. */
#include <fcntl.h>
#include <limits.h>
#include <sys/statvfs.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "fs/fuse/files/handles.h"
#include "fs/fuse/files/twins.h"
#include "fs/fuse/files/written.h"
#include "fs/fuse/operations/caller.h"
#include "fs/fuse/operations/control_folder.h"
#include "fs/fuse/operations/lookup.h"
#include "fs/fuse/operations/reach.h"

static void reply_shown(fuse_req_t request, const struct stat *status, double timeout_s)
{
	const struct mount *mount = mount_of(request);
	struct stat shown = owners_show(mount->owners, status);

	fuse_reply_attr(request, &shown, timeout_s);
}

static void reply_attributes(fuse_req_t request, int error, const struct reached *reached,
			     int64_t asked_ns)
{
	if (error) {
		reply_status(request, error);
		return;
	}
	node_told(reached->node, &reached->status.stat);
	reply_shown(request, &reached->status.stat,
		    time_left_s(reached->mount->attribute_timeout_s, asked_ns));
}

static void get_attributes(fuse_req_t request, fuse_ino_t id)
{
	const struct mount *mount = mount_of(request);
	struct stat status;
	double left_s = listed_status(request, nodes_find(mount->nodes, id), &status);

	if (left_s > 0) {
		reply_shown(request, &status, left_s);
		return;
	}
	int64_t asked_ns = monotonic_ns();
	auto_reached(reached);
	int error = reach(request, id, &reached);

	/* An open file is known as its client knows it, and may have no name left on the server. */
	if (!error && reached.path && must_ask_server(mount, &reached.status))
		error = dataset_fstat_afresh(mount->dataset, reached.fd, &reached.status);
	reply_attributes(request, error, &reached, asked_ns);
}

static void on_getattr(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file G_GNUC_UNUSED)
{
	const struct mount *mount = mount_of(request);
	struct stat status;
	g_autofree char *catalogued = catalogued_status(mount, id, NULL, &status);

	if (is_control_id(id))
		control_folder_getattr(request, id);
	else if (catalogued)
		reply_shown(request, &status, mount->attribute_timeout_s);
	else if (id == ROOT_NODE_ID && dataset_is_away(mount->dataset))
		fuse_reply_attr(request, &mount->root_when_away, 0);
	else
		get_attributes(request, id);
}

static struct timespec choose_time(struct timespec wanted, bool set, bool now)
{
	return set && !now ? wanted : (struct timespec){ .tv_nsec = now ? UTIME_NOW : UTIME_OMIT };
}

/* As the daemon: for other users the kernel has checked, and it also asks on behalf of a mere
 * writer for set-ID bits to be cleared. No fields at all is a chown(-1, -1). */
static int set_attributes(struct reached *reached, const struct stat *wanted, int fields,
			  const struct fuse_file_info *file)
{
	const struct mount *mount = reached->mount;
	struct fd_path path = fd_path(reached->fd);
	uid_t user = fields & FUSE_SET_ATTR_UID ? wanted->st_uid : (uid_t)-1;
	gid_t group = fields & FUSE_SET_ATTR_GID ? wanted->st_gid : (gid_t)-1;
	struct timespec times[] = {
		choose_time(wanted->st_atim, fields & FUSE_SET_ATTR_ATIME,
			    fields & FUSE_SET_ATTR_ATIME_NOW),
		choose_time(wanted->st_mtim, fields & FUSE_SET_ATTR_MTIME,
			    fields & FUSE_SET_ATTR_MTIME_NOW),
	};

	owners_drop_stand_ins(mount->owners, &reached->status.stat, &user, &group);
	if ((!fields || fields & (FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID)) &&
	    fchownat(reached->fd, "", user, group, AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW))
		return -errno;
	if (fields & FUSE_SET_ATTR_MODE && chmod(path.text, wanted->st_mode & ALLPERMS))
		return -errno;
	read_path_touched(mount->read_path, reached->fd, &reached->status);
	if (fields & FUSE_SET_ATTR_SIZE) {
		announce_write(mount, reached->node);
		written_forget(mount->written, reached->node->id);
		/* A descriptor that is open for writing may truncate whatever the mode has become.
		 */
		int error = checked(file ? ftruncate(handle_of(file)->fd, wanted->st_size)
					 : truncate(path.text, wanted->st_size));

		reached->node->sure_size_bytes = 0;
		if (error)
			return error;
		if (wanted->st_size < reached->status.stat.st_size)
			twins_forget(mount->twins, reached->node, (uint64_t)wanted->st_size,
				     UINT64_MAX);
	}
	if (fields & (FUSE_SET_ATTR_ATIME | FUSE_SET_ATTR_MTIME) &&
	    utimensat(AT_FDCWD, path.text, times, 0))
		return -errno;
	return dataset_fstat(mount->dataset, reached->fd, &reached->status);
}

/* A folder's rights reach to all that is below it. */
static void note_new_attributes(const struct reached *reached, bool are_rights)
{
	if (reached->fd >= 0 && are_rights && S_ISDIR(reached->node->type))
		listings_drop_all(listings_of(reached->mount));
	else if (reached->fd >= 0)
		note_change(reached->mount, reached->node);
}

static void on_setattr(fuse_req_t request, fuse_ino_t id, struct stat *wanted, int fields,
		       struct fuse_file_info *file)
{
	auto_reached(reached);

	if (is_control_id(id)) {
		control_folder_setattr(request, id, fields);
		return;
	}
	int64_t asked_ns = monotonic_ns();
	int error = reach_to_change(request, id, &reached)
			    ?: set_attributes(&reached, wanted, fields, file);

	note_new_attributes(&reached,
			    fields & (FUSE_SET_ATTR_MODE | FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID));
	reply_attributes(request, error, &reached, asked_ns);
}

/* Asked only of a private mount, whose one user is the daemon's. */
static void on_access(fuse_req_t request, fuse_ino_t id, int mask)
{
	struct stat status;
	g_autofree char *catalogued = catalogued_status(mount_of(request), id, NULL, &status);
	auto_reached(reached);
	int error = 0;

	/* The daemon has read a file that is in the catalog, and searched such a folder. */
	if (is_control_id(id))
		error = control_folder_check_access(request, id, mask);
	else if (!catalogued || mask & ~(S_ISDIR(status.st_mode) ? X_OK : R_OK))
		error = (mask & W_OK ? reach_to_change : reach)(request, id, &reached)
				?: checked(access(fd_path(reached.fd).text, mask));
	reached_clear(&reached);
	reply_status(request, error);
}

static void on_readlink(fuse_req_t request, fuse_ino_t id)
{
	g_autofree char *pinned = pinned_text(mount_of(request), id);
	char target[PATH_MAX + 1];
	auto_reached(link);

	if (pinned) {
		fuse_reply_readlink(request, pinned);
		return;
	}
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

/* A request for no bytes asks how many there are. */
static void reply_xattr(fuse_req_t request, int length, const char *value, size_t size)
{
	if (length < 0)
		reply_status(request, length);
	else if (size)
		fuse_reply_buf(request, value, (size_t)length);
	else
		fuse_reply_xattr(request, (size_t)length);
}

/* The kernel may ask before each write. So an open file is asked by its descriptor, and not for its
 * status: a path through /proc costs more than the rest, and NFS would send each write by itself.
 */
static int get_xattr(fuse_req_t request, fuse_ino_t id, const char *name, char *value, size_t size)
{
	const struct mount *mount = mount_of(request);
	struct node *node = nodes_find(mount->nodes, id);
	struct handle *handle = node && S_ISREG(node->type) ? handle_borrow(mount, node) : NULL;
	auto_reached(reached);

	if (!handle)
		return reach(request, id, &reached)
			       ?: checked(getxattr(fd_path(reached.fd).text, name, value, size));
	int length =
		checked(handle->is_deferred ? getxattr(fd_path(handle->fd).text, name, value, size)
					    : fgetxattr(handle->fd, name, value, size));

	handle_return(mount, handle);
	return length;
}

/* The kernel asks for the ACL before it lets anyone but the owner at a file. */
static bool is_known_to_lack(const struct mount *mount, fuse_ino_t id, const char *name)
{
	g_autofree char *catalogued =
		g_str_equal(name, "system.posix_acl_access")
			? catalogued_status(mount, id, NULL, &(struct stat){ 0 })
			: NULL;

	return is_control_id(id) ||
	       (catalogued && read_path_lacks_acl(mount->read_path, catalogued));
}

static void on_getxattr(fuse_req_t request, fuse_ino_t id, const char *name, size_t size)
{
	g_autofree char *value = g_malloc(size);
	int length = is_known_to_lack(mount_of(request), id, name)
			     ? -ENODATA
			     : get_xattr(request, id, name, value, size);

	/* The kernel would refuse all access over any other answer. A program stops asking. */
	if (length == -EOPNOTSUPP && mount_of(request)->kernel_checks_acls &&
	    g_str_has_prefix(name, "system.posix_acl_"))
		length = -ENODATA;
	reply_xattr(request, length, value, size);
}

/* As the caller, who is then not shown the names that are root's alone. */
static int list_xattrs(fuse_req_t request, fuse_ino_t id, char *names, size_t size)
{
	auto_reached(reached);

	return reach(request, id, &reached)
		       ?: as_caller(request, listxattr(fd_path(reached.fd).text, names, size));
}

static void on_listxattr(fuse_req_t request, fuse_ino_t id, size_t size)
{
	g_autofree char *names = g_malloc(size);

	reply_xattr(request, is_control_id(id) ? 0 : list_xattrs(request, id, names, size), names,
		    size);
}

/* A NULL value removes. The kernel itself removes a file's capabilities when anyone writes to it,
 * and has checked those who ask for that. */
static int change_xattr(fuse_req_t request, fuse_ino_t id, const char *name, const char *value,
			size_t size, int flags)
{
	auto_reached(reached);
	auto_caller(caller);
	bool drops_capabilities = !value && g_str_equal(name, "security.capability");
	int error = reach_to_change(request, id, &reached);

	if (!error && !drops_capabilities)
		error = caller_enter(&caller, request);
	if (error)
		return error;
	struct fd_path path = fd_path(reached.fd);

	error = checked(value ? setxattr(path.text, name, value, size, flags)
			      : removexattr(path.text, name));
	caller_leave(&caller);
	/* An ordinary user may not remove them by name, but any chown does. */
	if (error == -EPERM && drops_capabilities)
		error = checked(fchownat(reached.fd, "", (uid_t)-1, (gid_t)-1, AT_EMPTY_PATH));
	if (!error)
		read_path_touched(reached.mount->read_path, reached.fd, &reached.status);
	note_new_attributes(&reached, g_str_has_prefix(name, "system."));
	return error;
}

static void on_setxattr(fuse_req_t request, fuse_ino_t id, const char *name, const char *value,
			size_t size, int flags)
{
	reply_status(request, change_xattr(request, id, name, value, size, flags));
}

static void on_removexattr(fuse_req_t request, fuse_ino_t id, const char *name)
{
	reply_status(request, change_xattr(request, id, name, NULL, 0, 0));
}

void add_attribute_operations(struct fuse_lowlevel_ops *operations)
{
	operations->getattr = on_getattr;
	operations->setattr = on_setattr;
	operations->access = on_access;
	operations->readlink = on_readlink;
	operations->statfs = on_statfs;
	operations->getxattr = on_getxattr;
	operations->listxattr = on_listxattr;
	operations->setxattr = on_setxattr;
	operations->removexattr = on_removexattr;
}

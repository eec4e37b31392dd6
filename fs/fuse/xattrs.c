/* Extended attributes, among them ACLs. */
#include <fcntl.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "fs/fuse/caller.h"
#include "fs/fuse/control_folder.h"
#include "fs/fuse/handles.h"
#include "fs/fuse/reach.h"

/* A request for no bytes asks how many there are. */
static void reply_value(fuse_req_t request, int length, const char *value, size_t size)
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
static int get_value(fuse_req_t request, fuse_ino_t id, const char *name, char *value, size_t size)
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

static void on_getxattr(fuse_req_t request, fuse_ino_t id, const char *name, size_t size)
{
	g_autofree char *value = g_malloc(size);
	int length = is_control_id(id) ? -ENODATA : get_value(request, id, name, value, size);

	/* The kernel would refuse all access over any other answer. */
	if (length == -EOPNOTSUPP && g_str_has_prefix(name, "system.posix_acl_"))
		length = -ENODATA;
	reply_value(request, length, value, size);
}

/* As the caller, who is then not shown the names that are root's alone. */
static int list_names(fuse_req_t request, fuse_ino_t id, char *names, size_t size)
{
	auto_reached(reached);
	auto_caller(caller);
	int error = reach(request, id, &reached);

	if (!error)
		error = caller_enter(&caller, request);
	return error ? error : checked(listxattr(fd_path(reached.fd).text, names, size));
}

static void on_listxattr(fuse_req_t request, fuse_ino_t id, size_t size)
{
	g_autofree char *names = g_malloc(size);

	reply_value(request, is_control_id(id) ? 0 : list_names(request, id, names, size), names,
		    size);
}

/* A NULL value removes. The kernel itself removes a file's capabilities when anyone writes to it,
 * and has checked those who ask for that. */
static int change(fuse_req_t request, fuse_ino_t id, const char *name, const char *value,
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
	return error;
}

static void on_setxattr(fuse_req_t request, fuse_ino_t id, const char *name, const char *value,
			size_t size, int flags)
{
	reply_status(request, change(request, id, name, value, size, flags));
}

static void on_removexattr(fuse_req_t request, fuse_ino_t id, const char *name)
{
	reply_status(request, change(request, id, name, NULL, 0, 0));
}

void add_xattr_operations(struct fuse_lowlevel_ops *operations)
{
	operations->getxattr = on_getxattr;
	operations->listxattr = on_listxattr;
	operations->setxattr = on_setxattr;
	operations->removexattr = on_removexattr;
}

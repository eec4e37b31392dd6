#include "fs/fuse/session.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "fs/base/log.h"
#include "fs/dataset/mount_table.h"
#include "fs/fuse/daemon.h"
#include "fs/fuse/protocol.h"
#include "fs/fuse/workers.h"
#include "fs/serve/read_ahead.h"

static void on_init(void *context, struct fuse_conn_info *connection)
{
	const struct mount *mount = context;

	/* The watcher does this better, and cached reads then never ask for attributes. */
	protocol_want(connection, FUSE_CAP_AUTO_INVAL_DATA, false);
	/* The dataset clears set-ID bits for the daemon as it would for the writer, unless root
	 * writes for another user. Then the kernel has to. */
	protocol_want(connection, FUSE_CAP_HANDLE_KILLPRIV, false);
	if (mount->owner != 0 || !mount->kernel_checks_access)
		protocol_clear_privileges_in_daemon(connection);
	protocol_want(connection, FUSE_CAP_DONT_MASK, true);
	protocol_want(connection, FUSE_CAP_POSIX_ACL, mount->kernel_checks_access);
	protocol_want(connection, FUSE_CAP_CACHE_SYMLINKS, mount->immutable);
	/* Reads that have stalled must not use up the slots of the others. */
	connection->max_background = UINT16_MAX;
	connection->congestion_threshold = USUAL_WORKERS / 2;
	connection->max_readahead =
		MIN(connection->max_readahead, kernel_read_ahead_bytes((unsigned)getpagesize()));
	protocol_want_parallel_lookups(connection);
	daemon_ready(mount->ready_fd);
}

static struct fuse_lowlevel_ops all_operations(const struct mount *mount)
{
	struct fuse_lowlevel_ops operations = { .init = on_init };

	add_attribute_operations(&operations);
	add_data_operations(&operations);
	add_directory_operations(&operations);
	add_lookup_operations(&operations);
	add_name_operations(&operations);
	add_open_operations(&operations);
	add_xattr_operations(&operations);
	/* Where there can be no writer, the kernel's own locks do, and cost the dataset nothing. */
	if (!mount->immutable)
		add_lock_operations(&operations);
	return operations;
}

static struct fuse_args libfuse_arguments(const struct invocation *invocation, unsigned long flags)
{
	g_autofree char *name = g_strconcat("fsname=", invocation->dataset, NULL);
	g_autofree char *list = NULL;
	struct fuse_args arguments = { 0 };
	const char *chosen[] = {
		name,
		"subtype=huddlefs",
		invocation->audience == AUDIENCE_EVERYONE ? "allow_other" : NULL,
		invocation->audience == AUDIENCE_OWNER_AND_ROOT ? "allow_root" : NULL,
		invocation->kernel_checks_access ? "default_permissions" : NULL,
		invocation->auto_unmount ? "auto_unmount" : NULL,
		invocation->debug ? "debug" : NULL,
		flags & MS_NOSUID ? "nosuid" : "suid",
		flags & MS_NODEV ? "nodev" : "dev",
		flags & MS_NOEXEC ? "noexec" : NULL,
		flags & MS_NOATIME ? "noatime" : NULL,
		flags & MS_SYNCHRONOUS ? "sync" : NULL,
		flags & MS_DIRSYNC ? "dirsync" : NULL,
	};

	for (size_t i = 0; i < G_N_ELEMENTS(chosen); i++)
		if (chosen[i])
			fuse_opt_add_opt_escaped(&list, chosen[i]);
	for (unsigned i = 0; i < invocation->generic_options->len; i++)
		fuse_opt_add_opt_escaped(&list, invocation->generic_options->pdata[i]);
	fuse_opt_add_arg(&arguments, "huddlefs");
	fuse_opt_add_arg(&arguments, "-o");
	fuse_opt_add_arg(&arguments, list);
	return arguments;
}

static int connect_to_kernel(struct mount *mount, const struct invocation *invocation)
{
	struct fuse_lowlevel_ops operations = all_operations(mount);
	struct fuse_args arguments = libfuse_arguments(invocation, mount->flags);

	mount->session = fuse_session_new(&arguments, &operations, sizeof(operations), mount);
	fuse_opt_free_args(&arguments);
	if (mount->session && fuse_session_mount(mount->session, invocation->mountpoint))
		g_clear_pointer(&mount->session, fuse_session_destroy);
	return mount->session ? 0 : -EIO;
}

/* libfuse and fusermount3 give their reasons only on standard error. */
static int connect_and_explain(struct mount *mount, const struct invocation *invocation,
			       struct failure *why)
{
	auto_fd terminal = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0);
	auto_fd captured = memfd_create("messages", MFD_CLOEXEC);
	char reason[512] = "";

	if (terminal < 0 || captured < 0 || dup2(captured, STDERR_FILENO) < 0)
		return fail_errno(why, -errno, "cannot mount on %s", invocation->mountpoint);
	int error = connect_to_kernel(mount, invocation);

	dup2(terminal, STDERR_FILENO);
	if (!error)
		return 0;
	read_fully(captured, reason, sizeof(reason) - 1, 0);
	reason[strcspn(reason, "\n")] = '\0';
	return fail(why, error, "cannot mount on %s: %s", invocation->mountpoint, reason);
}

__attribute__((format(printf, 2, 0))) static void log_libfuse(enum fuse_log_level level,
							      const char *format, va_list arguments)
{
	g_autofree char *message = g_strdup_vprintf(format, arguments);

	log_line((int)level, "%s", g_strchomp(message));
}

int session_mount(struct mount *mount, const struct invocation *invocation, struct failure *why)
{
	int error = connect_and_explain(mount, invocation, why);

	if (error)
		return error;
	mount->device = huddlefs_device_at(invocation->mountpoint);
	fuse_set_log_func(log_libfuse);
	protocol_prepare(mount->session);
	return 0;
}

/* libfuse unmounts by the path, unless the connection polls as broken. After a lazy unmount that
 * would hit whatever is there now. So the connection is then replaced by a broken pipe. */
static void disown_path(const struct mount *mount)
{
	int ends[2];

	if (pipe2(ends, O_CLOEXEC))
		return;
	dup3(ends[1], fuse_session_fd(mount->session), O_CLOEXEC);
	close(ends[0]);
	close(ends[1]);
}

void session_unmount(struct mount *mount)
{
	if (huddlefs_device_at(mount->mountpoint) != mount->device)
		disown_path(mount);
	fuse_session_unmount(mount->session);
	g_clear_pointer(&mount->session, fuse_session_destroy);
}

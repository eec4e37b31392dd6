#include "fs/fuse/session.h"

#include <fcntl.h>
#include <glib.h>
#include <jansson.h>
#include <linux/fuse.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "fs/base/log.h"
#include "fs/dataset/mount_table.h"
#include "fs/fuse/operations/control_folder.h"
#include "fs/serve/read/read_ahead.h"

/* Kernel headers have the last two from 6.1 and 6.6. */
enum { OPCODE_UNKNOWN = 0, OPCODE_TMPFILE = 51, OPCODE_STATX = 52 };

/* And this from 5.11. An older kernel ignores it. */
#define INIT_HANDLE_KILLPRIV_V2 (1U << 28)

/* What the answer to INIT has to gain. */
static uint32_t init_flags;

static void want_feature(struct fuse_conn_info *connection, unsigned capability, bool wanted)
{
#ifdef HAVE_FUSE_SET_FEATURE_FLAG
	if (wanted)
		fuse_set_feature_flag(connection, capability);
	else
		fuse_unset_feature_flag(connection, capability);
#else
	connection->want &= ~capability;
	if (wanted)
		connection->want |= capability & connection->capable;
#endif
}

void session_process(struct fuse_session *session, const struct fuse_buf *request)
{
	struct fuse_in_header *header = request->mem;

	/* The request for O_TMPFILE is a CREATE under another number. */
	if (!(request->flags & FUSE_BUF_IS_FD) && header->opcode == OPCODE_TMPFILE)
		header->opcode = FUSE_CREATE;
	/* A libfuse 3.18 that was built without statx(2) never answers STATX, and stat(1) hangs.
	 * Told that the request is unknown, the kernel uses GETATTR. */
	if (!(request->flags & FUSE_BUF_IS_FD) && header->opcode == OPCODE_STATX)
		header->opcode = OPCODE_UNKNOWN;
	fuse_session_process_buf(session, request);
}

/* Before 3.17, libfuse leaves some flags out of its answer to INIT. So it is made to answer into a
 * pipe, and they are put in on the way to the kernel. */
static int answer_amended(struct fuse_session *session, const struct fuse_buf *request)
{
	struct {
		struct fuse_out_header header;
		struct fuse_init_out init;
	} answer = { 0 };
	int fd = fuse_session_fd(session), ends[2];
	/* ThreadSanitizer follows dup(), and so still sees the kernel order requests and replies.
	 */
	auto_fd kernel = dup(fd);

	if (kernel < 0 || pipe2(ends, O_CLOEXEC))
		return -errno;
	auto_fd from_libfuse = ends[0];

	dup3(ends[1], fd, O_CLOEXEC);
	close(ends[1]);
	fuse_session_process_buf(session, request);
	dup3(kernel, fd, O_CLOEXEC);
	int size = checked(read(from_libfuse, &answer, sizeof(answer)));

	answer.init.flags |= init_flags;
	return size < 0 ? size : MIN(checked(write(fd, &answer, (size_t)size)), 0);
}

int session_greet(struct fuse_session *session)
{
	struct fuse_buf request = { 0 };
	int size = fuse_session_receive_buf(session, &request);
	int error = size > 0 ? answer_amended(session, &request) : size ?: -ENOTCONN;

	free(request.mem);
	return error;
}

/* Before Linux 6.14, whose protocol is 7.42, a kept target is cut to the link's size. On SMB and
 * FUSE that need not be its length. */
static bool may_cache_links(const struct mount *mount, const struct fuse_conn_info *connection)
{
	return has_long_ttl(mount) &&
	       (connection->proto_minor >= 42 ||
		(dataset_traits(mount->dataset) & (FS_REMOTE | FS_CLOSE_TO_OPEN)) != FS_REMOTE);
}

static void on_init(void *context, struct fuse_conn_info *connection)
{
	const struct mount *mount = context;

	/* The watcher does this better, and cached reads then never ask for attributes. */
	want_feature(connection, FUSE_CAP_AUTO_INVAL_DATA, false);
	/* The dataset clears set-ID bits for the daemon as it would for the writer, unless root
	 * writes for another user. Then the kernel has to. */
	want_feature(connection, FUSE_CAP_HANDLE_KILLPRIV, false);
	if (mount->owner != 0 || !mount->kernel_checks_access) {
		/* Without this promise, the kernel asks for a file's capabilities before each
		 * write. */
		init_flags |= INIT_HANDLE_KILLPRIV_V2;
	}
	want_feature(connection, FUSE_CAP_DONT_MASK, true);
	want_feature(connection, FUSE_CAP_POSIX_ACL, mount->kernel_checks_acls);
	want_feature(connection, FUSE_CAP_CACHE_SYMLINKS, may_cache_links(mount, connection));
	/* A name that the kernel may not keep is looked up again, whatever a listing has said. */
	want_feature(connection, FUSE_CAP_READDIRPLUS, mount->name_timeout_s > 0);
	want_feature(connection, FUSE_CAP_READDIRPLUS_AUTO, mount->name_timeout_s > 0);
	/* Reads that have stalled must not use up the slots of the others. */
	connection->max_background = UINT16_MAX;
	connection->congestion_threshold = USUAL_WORKERS / 2;
	connection->max_readahead =
		MIN(connection->max_readahead, kernel_read_ahead_bytes((unsigned)getpagesize()));
	/* Otherwise the kernel sends one lookup at a time for each directory, and on a slow dataset
	 * its readers queue up. */
	if (connection->capable & FUSE_CAP_PARALLEL_DIROPS)
		init_flags |= FUSE_PARALLEL_DIROPS;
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

__attribute__((format(printf, 2, 0))) static void log_libfuse(enum fuse_log_level level,
							      const char *format, va_list arguments)
{
	g_autofree char *message = g_strdup_vprintf(format, arguments);

	log_line((int)level, "%s", g_strchomp(message));
}

/* fusermount3 mounts only on a folder that the user may write to. */
static bool lacks_right_to_mount_in_place(const struct invocation *invocation)
{
	return geteuid() && !invocation->options.is_for_jobs &&
	       g_str_equal(invocation->dataset, invocation->mountpoint) &&
	       access(invocation->dataset, W_OK);
}

int session_mount(struct mount *mount, const struct invocation *invocation, struct failure *why)
{
	struct fuse_lowlevel_ops operations = { .init = on_init };

	add_attribute_operations(&operations);
	add_data_operations(&operations);
	add_listing_operations(&operations);
	add_lookup_operations(&operations);
	add_name_operations(&operations);
	add_open_operations(&operations);
	/* Where there can be no writer, the kernel's own locks do, and cost the dataset nothing. */
	if (!mount->immutable)
		add_lock_operations(&operations);

	/* libfuse and fusermount3 give their reasons only on standard error. */
	auto_fd terminal = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0);
	auto_fd captured = memfd_create("messages", MFD_CLOEXEC);
	char reason[512] = "";

	if (terminal < 0 || captured < 0 || dup2(captured, STDERR_FILENO) < 0)
		return fail_errno(why, -errno, "cannot mount on %s", mount->mountpoint);
	struct fuse_args arguments = libfuse_arguments(invocation, mount->flags);

	mount->session = fuse_session_new(&arguments, &operations, sizeof(operations), mount);
	fuse_opt_free_args(&arguments);
	if (mount->session && fuse_session_mount(mount->session, mount->mountpoint))
		g_clear_pointer(&mount->session, fuse_session_destroy);
	dup2(terminal, STDERR_FILENO);
	if (!mount->session) {
		read_fully(captured, reason, sizeof(reason) - 1, 0);
		return fail(why, -EIO, "cannot mount on %s: %.*s%s", mount->mountpoint,
			    (int)strcspn(reason, "\n"), reason,
			    lacks_right_to_mount_in_place(invocation)
				    ? "; 'huddlectl run' needs no right to write there, and nor "
				      "does a mount on a folder of your own"
				    : "");
	}
	mount->device = huddlefs_device_at(mount->mountpoint);
	fuse_set_log_func(log_libfuse);
	return 0;
}

void session_unmount(struct mount *mount)
{
	int ends[2];

	/* libfuse unmounts by the path, unless the connection polls as broken. After a lazy unmount
	 * that would hit whatever is there now. So the connection is then replaced by a broken
	 * pipe. */
	if (huddlefs_device_at(mount->mountpoint) != mount->device && !pipe2(ends, O_CLOEXEC)) {
		dup3(ends[1], fuse_session_fd(mount->session), O_CLOEXEC);
		close(ends[0]);
		close(ends[1]);
	}
	fuse_session_unmount(mount->session);
	g_clear_pointer(&mount->session, fuse_session_destroy);
}

/* mount(8) says "rw" whenever the mount table does, asked or not, so that cannot lift the daemon's
 * own `ro`. The kernel's flag is set last, since it refuses commands too. */
int session_remount(const struct invocation *invocation, struct failure *why)
{
	owned(mount_table) table = mount_table_read();
	g_autofree char *point = realpath(invocation->mountpoint, NULL);
	const struct mount_entry *entry = point ? mount_table_find_huddlefs(table, point) : NULL;

	if (!entry)
		return fail(why, -EINVAL, "cannot remount %s: huddlefs is not mounted there",
			    invocation->mountpoint);
	g_autofree char *stats_path =
		g_build_filename(point, CONTROL_FOLDER_NAME, "stats.json", NULL);
	g_autofree char *control_path =
		g_build_filename(point, CONTROL_FOLDER_NAME, "control", NULL);
	json_auto_t *stats = json_load_file(stats_path, 0, NULL);
	const char *dataset = json_string_value(json_object_get(stats, "dataset"));
	bool stays_read_only = json_is_true(json_object_get(stats, "read_only"));
	bool locks = invocation->options.read_only && !stays_read_only;
	unsigned long flags =
		invocation->flags | (dataset ? mount_table_restrictions(table, dataset) : 0);
	int error = 0;

	if (stays_read_only && !invocation->options.read_only)
		log_line(LOG_INFO, "%s was mounted read-only, and stays so", point);
	if (!locks || invocation->assignments->len)
		error = mount_change_flags(entry, flags, why);
	for (unsigned i = 0; !error && i < invocation->assignments->len; i++) {
		g_autofree char *command =
			g_strconcat("set ", invocation->assignments->pdata[i], NULL);
		auto_fd fd = open(control_path, O_WRONLY | O_CLOEXEC);

		if (fd < 0 || write(fd, command, strlen(command)) < 0)
			error = fail_errno(why, -errno, "cannot %s on %s", command, point);
	}
	return error || !locks ? error : mount_change_flags(entry, flags | MS_RDONLY, why);
}

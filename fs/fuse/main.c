/* huddlefs: each step below holds one thing for the length of the next. */
#include <linux/magic.h>
#include <stdlib.h>
#include <sys/vfs.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/log.h"
#include "fs/fuse/control_folder.h"
#include "fs/fuse/daemon.h"
#include "fs/fuse/errands.h"
#include "fs/fuse/handles.h"
#include "fs/fuse/loop.h"
#include "fs/fuse/retries.h"
#include "fs/fuse/session.h"

/* Kernel headers have these from 5.17. */
#ifndef FUSE_SUPER_MAGIC
#define FUSE_SUPER_MAGIC 0x65735546
#define CIFS_SUPER_MAGIC 0xff534d42
#define SMB2_SUPER_MAGIC 0xfe534d42
#endif

#define EXIT_USAGE 2
#define IMMUTABLE_TIMEOUT_S (365 * 86400.0)

static int with_session(struct mount *mount, const struct invocation *invocation,
			struct failure *why)
{
	int error = session_mount(mount, invocation, why);

	if (error)
		return error;
	error = loop_run(mount, why);
	session_unmount(mount);
	return error;
}

static int with_engine(struct mount *mount, const struct invocation *invocation,
		       struct failure *why)
{
	struct stat root;
	int error = dataset_stat(mount->dataset, "", &root);

	if (error)
		return fail_errno(why, error, "cannot read the dataset %s", invocation->dataset);
	error = engine_start(&invocation->options, mount->dataset, invocation->mountpoint,
			     &mount->engine, why);
	if (error)
		return error;
	mount->nodes = nodes_new(&root, mount->immutable);
	mount->handles = handles_new();
	mount->errands = errands_new();
	mount->retries = retries_new();
	error = with_session(mount, invocation, why);
	handles_free(mount);
	errands_free(mount->errands);
	retries_free(mount->retries);
	nodes_free(mount->nodes);
	engine_stop(mount->engine);
	return error;
}

/* NFS keeps a removed file that is still held as .nfsXXXX, which makes its folder not empty. FUSE
 * and SMB may make inode numbers up, anew each time that the kernel has forgotten a file. */
static void allow_for_filesystem(struct mount *mount)
{
	auto_fd fd = dataset_open_file(mount->dataset, "", O_PATH);
	struct statfs filesystem;

	if (mount->immutable || fd < 0 || fstatfs(fd, &filesystem) < 0)
		return;
	uint32_t type = (uint32_t)filesystem.f_type;

	mount->pins_removed_files = type != NFS_SUPER_MAGIC;
	mount->renumbers =
		type == FUSE_SUPER_MAGIC || type == CIFS_SUPER_MAGIC || type == SMB2_SUPER_MAGIC;
}

static int with_dataset(const struct invocation *invocation, int ready_fd, struct failure *why)
{
	struct dataset *dataset;
	struct stat status;
	int error = dataset_open(invocation->dataset, &dataset, why);

	if (error)
		return error;
	struct mount mount = {
		.dataset = dataset,
		.timeout_s = invocation->options.immutable ? IMMUTABLE_TIMEOUT_S : FRESHNESS_S,
		.immutable = invocation->options.immutable,
		.read_only = invocation->read_only,
		.kernel_checks_access = invocation->kernel_checks_access,
		.owner = geteuid(),
		.group = getegid(),
		.started = timespec_from_ns(realtime_ns()),
		.ready_fd = ready_fd,
	};

	allow_for_filesystem(&mount);
	if (!dataset_stat(dataset, CONTROL_FOLDER_NAME, &status))
		error = fail(why, -EEXIST,
			     "the dataset %s has its own %s, which the mount would hide; rename it",
			     invocation->dataset, CONTROL_FOLDER_NAME);
	else
		error = with_engine(&mount, invocation, why);
	dataset_close(dataset);
	return error;
}

static int run_mount(struct invocation *invocation, struct failure *why)
{
	int ready_fd = -1;
	int error = invocation_locate(invocation, why);

	if (error)
		return error;
	daemon_prepare();
	if (!invocation->foreground) {
		g_autofree char *probe_path =
			g_build_filename(invocation->mountpoint, CONTROL_FOLDER_NAME, NULL);

		ready_fd = daemon_fork(probe_path, why);
		if (ready_fd < 0)
			return ready_fd;
	}
	loop_block_signals();
	return with_dataset(invocation, ready_fd, why);
}

static int run(struct invocation *invocation, struct failure *why)
{
	if (invocation->action == ACTION_MOUNT)
		return run_mount(invocation, why);
	if (invocation->action == ACTION_HELP)
		invocation_print_help(stdout);
	else
		printf("huddlefs %s\nlibfuse %s\n", PACKAGE_VERSION, fuse_pkgversion());
	return fflush(stdout) ? fail_errno(why, -errno, "cannot write to standard output") : 0;
}

int main(int argc, char **argv)
{
	struct invocation invocation;
	struct failure why;
	int status = EXIT_USAGE;

	if (!invocation_parse(&invocation, argv + (argc > 0), &why))
		status = run(&invocation, &why) ? EXIT_FAILURE : EXIT_SUCCESS;
	if (status != EXIT_SUCCESS)
		log_line(LOG_ERR, "%s", why.message);
	invocation_clear(&invocation);
	return status;
}

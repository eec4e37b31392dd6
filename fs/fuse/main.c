/* huddlefs: each step below holds one thing for the length of the next. */
#include <fcntl.h>
#include <stdlib.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/log.h"
#include "fs/dataset/mount_table.h"
#include "fs/fuse/anchors.h"
#include "fs/fuse/control_folder.h"
#include "fs/fuse/daemon.h"
#include "fs/fuse/follower.h"
#include "fs/fuse/guard.h"
#include "fs/fuse/handles.h"
#include "fs/fuse/loop.h"
#include "fs/fuse/remount.h"
#include "fs/fuse/retries.h"
#include "fs/fuse/session.h"
#include "fs/fuse/slow_requests.h"
#include "fs/fuse/twins.h"
#include "fs/maintain/optimizer/worker.h"
#include "fs/options/job.h"
#include "fs/options/tuning.h"

#define EXIT_USAGE 2
#define IMMUTABLE_TIMEOUT_S (365 * 86400.0)

static int with_session(struct mount *mount, const struct invocation *invocation,
			struct failure *why)
{
	int error = session_mount(mount, invocation, why);

	if (error)
		return error;
	pid_t guard = g_str_equal(invocation->dataset, invocation->mountpoint)
			      ? guard_start(invocation->mountpoint, mount->device)
			      : 0;

	if (guard < 0)
		error = fail_errno(why, guard, "cannot start a process");
	error = error ?: follower_attach(mount->follower, invocation->mountpoint, why) ?: loop_run(mount, why);
	session_unmount(mount);
	guard_stop(guard);
	return error;
}

static int with_engine(struct mount *mount, const struct invocation *invocation,
		       struct failure *why)
{
	int error = engine_start(&invocation->options, mount->dataset, invocation->mountpoint,
				 &mount->engine, why);

	if (error)
		return error;
	mount->owners = owners_new(mount->belongs_to_job ? JOB_SOCKET_FD : -1);
	mount->nodes = nodes_new();
	mount->anchors = anchors_new();
	mount->handles = handles_new();
	mount->twins = twins_new();
	mount->slow_requests = slow_requests_new();
	mount->retries = retries_new();
	mount->control_sizes = control_sizes_new();
	mount->follower = follower_new(mount);
	error = with_session(mount, invocation, why);
	follower_free(mount->follower);
	handles_free(mount);
	twins_free(mount->twins);
	control_sizes_free(mount->control_sizes);
	slow_requests_free(mount->slow_requests);
	retries_free(mount->retries);
	anchors_free(mount->anchors);
	nodes_free(mount->nodes);
	owners_free(mount->owners);
	engine_stop(mount->engine);
	return error;
}

static int with_dataset(const struct invocation *invocation, int ready_fd, struct failure *why)
{
	struct dataset *dataset;
	struct file_status status;
	int error =
		dataset_open(invocation->dataset, invocation->options.trusts_mtime, &dataset, why);

	if (error)
		return error;
	double ttl_s = invocation->options.immutable
			       ? IMMUTABLE_TIMEOUT_S
			       : (double)invocation->options.metadata_ttl_ns / NS_PER_S;
	struct mount mount = {
		.mountpoint = invocation->mountpoint,
		.dataset = dataset,
		.name_timeout_s = ttl_s,
		.attribute_timeout_s = MAX(ttl_s, FRESHNESS_S),
		.immutable = invocation->options.immutable,
		.may_poll = tuning_allows(&invocation->options.tuning, &polling_policy),
		.belongs_to_job = g_getenv(JOB_VARIABLE),
		.read_only = invocation->options.read_only,
		.kernel_checks_access = invocation->kernel_checks_access,
		.owner = geteuid(),
		.group = getegid(),
		.started = timespec_from_ns(realtime_ns()),
		.root_when_away = { .st_ino = ROOT_NODE_ID,
				    .st_mode = S_IFDIR | 0111,
				    .st_nlink = 2,
				    .st_uid = geteuid(),
				    .st_gid = getegid() },
		.flags = invocation->flags,
		.ready_fd = ready_fd,
	};

	if (huddlefs_device_at(invocation->dataset))
		error = fail(why, -EEXIST, "the dataset %s is a huddlefs mount already",
			     invocation->dataset);
	else if (!dataset_stat(dataset, CONTROL_FOLDER_NAME, &status))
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
	if (g_getenv(JOB_VARIABLE))
		fcntl(JOB_SOCKET_FD, F_SETFD, FD_CLOEXEC);
	loop_block_signals(g_getenv(JOB_VARIABLE));
	return with_dataset(invocation, ready_fd, why);
}

static int run(struct invocation *invocation, struct failure *why)
{
	if (invocation->action == ACTION_MOUNT)
		return invocation->remounts ? remount(invocation, why) : run_mount(invocation, why);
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

	if (!g_strcmp0(argv[0], WORKER_NAME))
		worker_main();
	if (!g_strcmp0(argv[0], GUARD_NAME))
		guard_main(argv);
	if (!invocation_parse(&invocation, argv + (argc > 0), &why))
		status = run(&invocation, &why) ? EXIT_FAILURE : EXIT_SUCCESS;
	if (status != EXIT_SUCCESS)
		log_line(LOG_ERR, "%s", why.message);
	invocation_clear(&invocation);
	return status;
}

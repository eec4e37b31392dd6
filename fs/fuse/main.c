/* huddlefs: each step below holds one thing for the length of the next. */
#include <fcntl.h>
#include <stdlib.h>
#include <sys/xattr.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/io.h"
#include "fs/base/log.h"
#include "fs/dataset/mount_table.h"
#include "fs/fuse/clients.h"
#include "fs/fuse/files/handles.h"
#include "fs/fuse/files/twins.h"
#include "fs/fuse/files/written.h"
#include "fs/fuse/operations/control_folder.h"
#include "fs/fuse/session.h"
#include "fs/fuse/state/anchors.h"
#include "fs/fuse/state/follower.h"
#include "fs/fuse/state/listers.h"
#include "fs/fuse/state/retries.h"
#include "fs/fuse/state/slow_requests.h"
#include "fs/maintain/optimizer/optimizer.h"
#include "fs/options/job.h"
#include "fs/options/tuning.h"

#define EXIT_USAGE 2
#define IMMUTABLE_TIMEOUT_S (365 * 86400.0)

static bool has_group_helper(void)
{
	return !g_strcmp0(g_getenv(JOB_VARIABLE), JOB_FOR_ONE_USER);
}

/* Of a FUSE filesystem that has no extended attributes at all, the kernel calls the ACL missing. */
static bool has_acls(const struct dataset *dataset)
{
	auto_fd top = dataset_open_file(dataset, "", O_PATH);

	if (top < 0)
		return true;
	struct fd_path path = fd_path(top);

	return checked(getxattr(path.text, "system.posix_acl_access", NULL, 0)) != -EOPNOTSUPP &&
	       (!(dataset_traits(dataset) & FS_BY_NAME) ||
		checked(listxattr(path.text, NULL, 0)) != -EOPNOTSUPP);
}

/* To check ACLs, the kernel asks for that of each name on a path, again after each lookup. A mount
 * for jobs stays on the filesystem that it began with, so it can know that there are none. */
static bool may_meet_acls(const struct invocation *invocation, const struct dataset *dataset)
{
	if (!invocation->options.is_for_jobs || has_acls(dataset))
		return true;
	owned(mount_table) table = mount_table_read();

	for_each_mount(entry, table)
		if (mount_point_covers(dataset_path(dataset), entry->point) &&
		    !g_str_equal(dataset_path(dataset), entry->point))
			return true;
	return false;
}

/* Mounts, and serves until the mount ends. `clients` is NULL unless the mount is for jobs. */
static int with_session(struct mount *mount, const struct invocation *invocation,
			struct clients *clients, struct failure *why)
{
	mount->read_path = engine_read_path(mount->engine);
	mount->owners = owners_new(has_group_helper() ? JOB_GROUPS_FD : -1);
	mount->nodes = nodes_new(has_long_ttl(mount) && !mount->immutable);
	mount->anchors = anchors_new();
	mount->handles = handles_new();
	mount->twins = twins_new();
	mount->written = written_new();
	mount->slow_requests = slow_requests_new();
	mount->retries = retries_new();
	mount->listers = listers_new(mount->nodes);
	mount->follower = follower_new(mount);

	struct workers *workers = NULL;
	int error = session_mount(mount, invocation, why);

	if (error)
		return error;
	pid_t guard = g_str_equal(invocation->dataset, mount->mountpoint)
			      ? guard_start(mount->mountpoint, mount->device)
			      : 0;

	error = guard < 0 ? fail_errno(why, guard, "cannot start a process")
			  : follower_attach(mount->follower, why);
	if (!error && (error = session_greet(mount->session) ?: workers_start(mount, &workers)))
		fail_errno(why, error, "cannot start serving");
	if (!error) {
		daemon_ready(mount->ready_fd);
		struct watcher *watcher = mount->immutable ? NULL : watcher_start(mount);

		follower_start(mount->follower);
		if (clients)
			clients_start(clients);
		/* A scheduler ends a job by signalling all its processes, and the job may still
		 * have files to save. */
		while (!workers_await_ending(workers) && clients)
			clients_dismiss(clients);
		if (clients)
			clients_stop(clients);
		/* Commands, lock waiters, the follower and the watcher may each be waiting for a
		 * worker, so they are stopped first, while the workers still answer. */
		engine_cancel(mount->engine);
		slow_requests_stop(mount->slow_requests);
		follower_stop(mount->follower);
		watcher_stop(watcher);
		if ((error = workers_stop(workers)))
			fail_errno(why, error, "the kernel's connection failed");
	}
	session_unmount(mount);
	guard_stop(guard);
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
	/* Its tables are left to the end of the process, which need not free a million nodes. */
	static struct mount mount;

	mount = (struct mount){
		.mountpoint = invocation->mountpoint,
		.dataset = dataset,
		.name_timeout_s = ttl_s,
		.attribute_timeout_s = MAX(ttl_s, FRESHNESS_S),
		.immutable = invocation->options.immutable,
		.may_poll = tuning_allows(&invocation->options.tuning, &polling_policy),
		.read_only = invocation->options.read_only,
		.kernel_checks_access = invocation->kernel_checks_access,
		.kernel_checks_acls =
			invocation->kernel_checks_access && may_meet_acls(invocation, dataset),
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
		error = engine_start(&invocation->options, dataset, mount.mountpoint, &mount.engine,
				     why);
	if (!error) {
		struct clients *clients = NULL;

		invocation_remember(invocation);
		if (invocation->options.is_for_jobs)
			error = clients_new(&mount, invocation, &clients, why);
		if (!error) {
			error = with_session(&mount, invocation, clients, why);
			handles_close_all(&mount);
		}
		engine_stop(mount.engine);
		clients_free(clients);
	}
	dataset_close(dataset);
	return error;
}

/* Only jobs can reach the mount. One of root's may drop its rights, and must still get in. */
static void prepare_for_jobs(struct invocation *invocation)
{
	invocation->options.is_for_jobs = true;
	invocation->audience = has_group_helper() ? AUDIENCE_OWNER : AUDIENCE_EVERYONE;
	invocation->kernel_checks_access |= invocation->audience != AUDIENCE_OWNER;
	if (has_group_helper())
		fcntl(JOB_GROUPS_FD, F_SETFD, FD_CLOEXEC);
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
		prepare_for_jobs(invocation);
	else
		job_dismiss(invocation->options.state, JOB_MAKE_WAY);
	workers_block_signals(invocation->options.is_for_jobs);
	return with_dataset(invocation, ready_fd, why);
}

static int run(struct invocation *invocation, struct failure *why)
{
	if (invocation->action == ACTION_MOUNT)
		return invocation->remounts ? session_remount(invocation, why)
					    : run_mount(invocation, why);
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

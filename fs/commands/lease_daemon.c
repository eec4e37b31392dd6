/* Joining, leaving and stopping the daemon of fs/options/job.h. */
#include "fs/commands/lease_private.h"

#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/descriptors.h"
#include "fs/base/io.h"
#include "fs/commands/namespace.h"
#include "fs/dataset/mount_table.h"

enum { LEAVING_MS = 2000 };
/* Each is lost only to a daemon that leaves at that very moment. */
enum { MOST_TRIES = 8 };

static _Noreturn void execute_daemon(const struct lease *lease, int socket_fd)
{
	g_autofree char *own_path = g_file_read_link("/proc/self/exe", NULL);
	g_autofree char *own_folder = g_path_get_dirname(own_path ?: "/");
	g_autofree char *beside = g_build_filename(own_folder, "huddlefs", NULL);
	g_autoptr(GPtrArray) words = lease_words(lease, lease->invocation.dataset);
	struct failure why;

	/* The huddlefs beside this program, or else the one in PATH. */
	if (!access(beside, X_OK))
		words->pdata[0] = beside;
	dup2(socket_fd, STDIN_FILENO);
	fcntl(STDIN_FILENO, F_SETFD, 0);
	int error = namespace_enter_for_daemon(lease->invocation.dataset, &why);

	if (!error) {
		execvp(words->pdata[0], (char **)words->pdata);
		error = fail_errno(&why, -errno, "cannot run '%s'", (char *)words->pdata[0]);
	}
	_exit(exit_status(error, &why));
}

/* Returns a socket to it, once it serves. Fails with -ECHILD if it has said why it cannot. */
static int start_daemon(struct lease *lease, struct job_terms *terms)
{
	int ends[2], status = EXIT_FAILURE;

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends))
		return -errno;
	auto_fd ours = ends[0];
	auto_fd theirs = ends[1];
	pid_t starter = fork();

	if (!starter)
		execute_daemon(lease, theirs);
	if (starter < 0)
		return -errno;
	clear_fd(&theirs);
	TEMP_FAILURE_RETRY(waitpid(starter, &status, 0));
	lease->is_founder = true;
	return status ? -ECHILD : job_receive_terms(ours, terms) ?: steal_fd(&ours);
}

static int receive_mount(int socket_fd, int *fd)
{
	int64_t answer;

	return descriptors_receive(socket_fd, &answer, fd) ?: (int)answer;
}

/* A daemon with other terms makes way if it has no job. Otherwise the job joins it if it may. */
static int settle_terms(struct lease *lease, struct job_terms *theirs, struct failure *why)
{
	const struct invocation *invocation = &lease->invocation;
	const char *state = invocation->options.state;
	struct job_terms ours = job_terms_of(invocation, job_identify_root(invocation->dataset));

	if (!memcmp(theirs, &ours, sizeof(ours)))
		return 0;
	clear_fd(&lease->socket_fd);
	if (job_dismiss(state, JOB_MAKE_WAY) <= 0 ||
	    (lease->socket_fd = job_connect(state, theirs)) < 0)
		return -EAGAIN;
	if (!job_terms_admit(theirs, &ours))
		return lease_refuse_terms(lease, why);
	g_autofree char *options = lease_running_options(lease);

	if (theirs->options != ours.options)
		fprintf(stderr,
			"huddlectl: warning: other jobs are running, so their options (%s) and "
			"groups "
			"hold for this one too\n",
			options);
	return 0;
}

/* Fails with -EAGAIN, and no message, if the daemon has left meanwhile. */
static int try_to_join(struct lease *lease, enum job_request request, struct failure *why)
{
	const char *state = lease->invocation.options.state;
	struct job_terms terms;
	int error = 0;

	lease_close(lease);
	lease->socket_fd = job_connect(state, &terms);
	if (lease->socket_fd == -ESRCH)
		lease->socket_fd = start_daemon(lease, &terms);
	else if (lease->socket_fd >= 0 && (error = settle_terms(lease, &terms, why)))
		return error;
	if (lease->socket_fd == -ECHILD)
		return fail(why, -ECHILD, "%s was not mounted", lease->invocation.dataset);
	if (lease->socket_fd < 0)
		return fail_errno(why, lease->socket_fd, "cannot reach the daemon of %s", state);
	error = descriptors_send(lease->socket_fd, request, -1)
		?: receive_mount(lease->socket_fd, &lease->marker_fd)
		?: receive_mount(lease->socket_fd, &lease->mount_fd);
	if (error == -EPIPE || error == -ECONNRESET || error == -EAGAIN)
		return -EAGAIN;
	return error ? fail_errno(why, error, "the daemon of %s cannot share its mount", state) : 0;
}

/* Clients take turns, so that only one of them starts a daemon. */
int lease_join(struct lease *lease, enum job_request request, struct failure *why)
{
	const char *state = lease->invocation.options.state;
	g_autofree char *marker_path = lease_in_state(lease, JOB_MARKER_NAME);
	g_autofree char *turn_path = lease_in_state(lease, JOB_TURN_NAME);
	auto_fd turn_fd = g_mkdir_with_parents(marker_path, 0700)
				  ? -1
				  : open(turn_path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
	int error = -EAGAIN;

	if (turn_fd < 0 || TEMP_FAILURE_RETRY(flock(turn_fd, LOCK_EX)))
		return fail_errno(why, -errno, "cannot write to the state folder %s", state);
	for (int tries = 0; error == -EAGAIN && tries < MOST_TRIES; tries++)
		error = try_to_join(lease, request, why);
	flock(turn_fd, LOCK_UN);
	if (error)
		lease_close(lease);
	return error == -EAGAIN ? fail(why, error, "the daemon of %s does not answer", state)
				: error;
}

/* A daemon holds the lock until it has saved everything. */
static bool state_stays_locked(const struct lease *lease, int64_t patience_ns)
{
	g_autofree char *path = lease_in_state(lease, "lock");
	auto_fd fd = open(path, O_RDONLY | O_CLOEXEC);

	return fd >= 0 && lock_patiently(fd, patience_ns);
}

void lease_end(struct lease *lease)
{
	int64_t deadline_ns = monotonic_ns() + LEAVING_MS * NS_PER_MS, stays;

	clear_fd(&lease->mount_fd);
	clear_fd(&lease->marker_fd);
	if (lease->socket_fd < 0 || descriptors_send(lease->socket_fd, JOB_END, -1) ||
	    poll(&(struct pollfd){ lease->socket_fd, POLLIN, 0 }, 1, LEAVING_MS) <= 0 ||
	    descriptors_receive(lease->socket_fd, &stays, NULL) || stays)
		return;
	state_stays_locked(lease, deadline_ns - monotonic_ns());
}

int lease_stop_daemon(const struct lease *lease, struct failure *why)
{
	const struct invocation *invocation = &lease->invocation;
	const char *state = invocation->options.state;
	int job_count = job_dismiss(state, JOB_STOP);

	if (job_count < 0)
		return fail_errno(why, job_count, "cannot reach the daemon of %s", state);
	if (job_count)
		return fail(why, -EBUSY, "the daemon serves %d %s, and ends as soon as it has none",
			    job_count, job_count == 1 ? "job" : "jobs");
	auto_fd socket_fd = -1; /* to a daemon that another job has started since */

	if (state_stays_locked(lease, 0) &&
	    (socket_fd = job_connect(state, &(struct job_terms){ 0 })) < 0)
		return fail(
			why, -EBUSY,
			"the state folder %s is in use by an ordinary mount, which fusermount3 -u "
			"ends, or by another machine",
			state);
	if (socket_fd < 0 && huddlefs_device_at(invocation->dataset))
		return fail(why, -EBUSY, "%s is an ordinary mount, which fusermount3 -u ends",
			    invocation->dataset);
	return 0;
}

#include "fs/fuse/clients.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/inotify.h>
#include <sys/socket.h>

#include "fs/base/cleanup.h"
#include "fs/base/descriptors.h"
#include "fs/base/detached.h"
#include "fs/base/io.h"
#include "fs/base/log.h"
#include "fs/base/thread.h"
#include "fs/dataset/mount_table.h"
#include "fs/fuse/session.h"
#include "fs/fuse/state/follower.h"
#include "fs/maintain/commands.h"
#include "fs/options/job.h"

/* How soon an idle daemon sees that its work is done. */
enum { TICK_MS = 100 };

struct clients {
	const struct mount *mount;
	const struct invocation *invocation;
	struct job_root root;
	int state_fd; /* the state may be deleted, and another daemon's take its path */
	int listening_fd, markers_fd;
	int leaving_fd; /* readable once `is_leaving` */
	pthread_t thread;
	struct thread_group connections;

	struct mutex lock; /* over the rest, and over reading markers_fd */
	unsigned connection_count, marker_count;
	unsigned job_count; /* of the connections, those that have sent JOB_JOIN */
	bool is_dismissed, is_leaving;
};

struct connection {
	struct clients *clients;
	int fd;
};

/* This and the next two need the lock. */
static void count_ended_markers(struct clients *clients)
{
	struct inotify_event event;

	while (read(clients->markers_fd, &event, sizeof(event)) == sizeof(event))
		clients->marker_count -= !!(event.mask & IN_IGNORED);
}

static void begin_leaving(struct clients *clients)
{
	clients->is_leaving = true;
	eventfd_write(clients->leaving_fd, 1);
}

static void leave_if_unused(struct clients *clients)
{
	count_ended_markers(clients);
	if (!clients->connection_count && !clients->marker_count &&
	    (clients->is_dismissed || !engine_is_busy(clients->mount->engine)))
		begin_leaving(clients);
}

static int count_marker(struct clients *clients, int marker_fd)
{
	guard(&clients->lock);
	if (clients->is_leaving)
		return -EAGAIN;
	if (inotify_add_watch(clients->markers_fd, fd_path(marker_fd).text, IN_UNMOUNT) < 0)
		return -errno;
	clients->marker_count++;
	return 0;
}

static int hand_out_mount(struct clients *clients, int socket_fd)
{
	const struct mount *mount = clients->mount;
	auto_fd marker_fd = detached_empty();
	int error = marker_fd < 0 ? marker_fd : count_marker(clients, marker_fd);

	/* The kernel takes a mount away when the folder under it is removed. */
	if (!error && huddlefs_device_at(mount->mountpoint) != mount->device)
		error = -ESTALE;
	auto_fd mount_fd = error ?: detached_clone(mount->mountpoint);

	if (mount_fd < 0) {
		descriptors_send(socket_fd, mount_fd, -1);
		return mount_fd;
	}
	return descriptors_send(socket_fd, 0, marker_fd)
		       ?: descriptors_send(socket_fd, 0, mount_fd);
}

/* Returns -1 if the client has gone, or the daemon is leaving. */
static int64_t await_request(const struct clients *clients, int socket_fd)
{
	struct pollfd awaited[] = { { socket_fd, POLLIN, 0 }, { clients->leaving_fd, POLLIN, 0 } };
	int64_t request;

	TEMP_FAILURE_RETRY(poll(awaited, G_N_ELEMENTS(awaited), -1));
	return awaited[0].revents && !descriptors_receive(socket_fd, &request, NULL) ? request : -1;
}

/* Returns whether it is the only one. */
static bool begin_job(struct clients *clients)
{
	guard(&clients->lock);
	engine_begin_job(clients->mount->engine, !clients->job_count);
	return !clients->job_count++;
}

static void end_job(struct clients *clients)
{
	engine_flush(clients->mount->engine, NULL);
	guard(&clients->lock);
	engine_end_job(clients->mount->engine, !--clients->job_count);
}

/* A job ends with JOB_END, or with the death of its client. */
static void accompany_job(struct clients *clients, int socket_fd)
{
	/* The promise of `immutable` is for as long as jobs run. */
	if (begin_job(clients) && clients->mount->immutable)
		forget_kernels_names(clients->mount);
	if (!hand_out_mount(clients, socket_fd))
		await_request(clients, socket_fd);
	end_job(clients);
}

/* Returns the number of jobs that keep the daemon. */
static unsigned dismiss(struct clients *clients, bool lasts)
{
	guard(&clients->lock);
	count_ended_markers(clients);
	clients->is_dismissed |= lasts;
	if (!clients->marker_count)
		begin_leaving(clients);
	return clients->marker_count;
}

/* Returns whether the daemon stays. */
static bool end_connection(struct clients *clients)
{
	guard(&clients->lock);
	clients->connection_count--;
	leave_if_unused(clients);
	return !clients->is_leaving;
}

static void serve_connection(void *context)
{
	g_autofree struct connection *connection = context;
	struct clients *clients = connection->clients;
	auto_fd fd = connection->fd;
	struct job_terms terms = job_terms_of(clients->invocation, clients->root);

	send(fd, &terms, sizeof(terms), MSG_NOSIGNAL);
	int64_t request = await_request(clients, fd);

	if (request == JOB_JOIN)
		accompany_job(clients, fd);
	else if (request == JOB_VISIT)
		hand_out_mount(clients, fd);
	else if (request == JOB_MAKE_WAY || request == JOB_STOP)
		descriptors_send(fd, dismiss(clients, request == JOB_STOP), -1);
	bool stays = end_connection(clients);

	if (request == JOB_JOIN)
		descriptors_send(fd, stays, -1);
}

/* Takes the descriptor. */
static void add_connection(struct clients *clients, int fd)
{
	struct connection *connection = g_new(struct connection, 1);

	*connection = (struct connection){ clients, fd };
	mutex_lock(&clients->lock);
	clients->connection_count++;
	mutex_unlock(&clients->lock);
	if (!thread_group_add(&clients->connections, "huddle-client", serve_connection, connection))
		return;
	close(fd);
	g_free(connection);
	end_connection(clients);
}

/* The socket is the owner's alone, but is open to all for a moment as it is made. */
static void accept_connection(struct clients *clients)
{
	auto_fd fd = accept4(clients->listening_fd, NULL, NULL, SOCK_CLOEXEC);
	struct ucred peer;

	if (fd >= 0 &&
	    !getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){ sizeof(peer) }) &&
	    (peer.uid == clients->mount->owner || !peer.uid))
		add_connection(clients, steal_fd(&fd));
}

static bool stays(struct clients *clients)
{
	guard(&clients->lock);
	leave_if_unused(clients);
	return !clients->is_leaving;
}

/* With the daemon's own mount the last one goes, and the kernel ends the connection. */
static void *run_listener(void *context)
{
	struct clients *clients = context;

	add_connection(clients, fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0));
	daemon_silence(STDIN_FILENO);
	while (stays(clients)) {
		struct pollfd awaited[] = { { clients->listening_fd, POLLIN, 0 },
					    { clients->markers_fd, POLLIN, 0 },
					    { clients->leaving_fd, POLLIN, 0 } };

		if (poll(awaited, G_N_ELEMENTS(awaited), TICK_MS) > 0 && awaited[0].revents &&
		    !awaited[2].revents)
			accept_connection(clients);
	}
	unmount_huddlefs(clients->mount->mountpoint, clients->mount->device, 0);
	return NULL;
}

int clients_new(const struct mount *mount, const struct invocation *invocation,
		struct clients **result, struct failure *why)
{
	struct clients *clients = *result = g_new(struct clients, 1);

	*clients = (struct clients){
		mount,
		invocation,
		job_identify_root(invocation->dataset),
		open(invocation->options.state, O_PATH | O_DIRECTORY | O_CLOEXEC),
		job_listen(invocation->options.state),
		.leaving_fd = eventfd(0, EFD_CLOEXEC),
		.lock.rank = RANK_FUSE_TABLE,
	};
	clients->markers_fd = inotify_init1(IN_CLOEXEC | IN_NONBLOCK);
	if (clients->leaving_fd < 0 || clients->markers_fd < 0)
		return fail_errno(why, -errno, "cannot watch for the end of jobs with inotify");
	if (clients->listening_fd < 0)
		log_line(LOG_WARNING, "no other job can join, for want of a socket in %s: %s",
			 invocation->options.state, g_strerror(-clients->listening_fd));
	return 0;
}

void clients_start(struct clients *clients)
{
	clients->thread = thread_start("huddle-listen", run_listener, clients);
}

void clients_dismiss(struct clients *clients)
{
	guard(&clients->lock);
	clients->is_dismissed = true;
}

void clients_stop(struct clients *clients)
{
	mutex_lock(&clients->lock);
	begin_leaving(clients);
	mutex_unlock(&clients->lock);
	pthread_join(clients->thread, NULL);
	thread_group_wait(&clients->connections);
}

void clients_free(struct clients *clients)
{
	if (!clients)
		return;
	unlinkat(clients->state_fd, JOB_SOCKET_NAME, 0);
	clear_fd(&clients->state_fd);
	clear_fd(&clients->listening_fd);
	clear_fd(&clients->markers_fd);
	clear_fd(&clients->leaving_fd);
	g_free(clients);
}

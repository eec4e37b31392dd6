#include "fs/maintain/optimizer/optimizer.h"

#include <spawn.h>
#include <sys/socket.h>
#include <sys/syscall.h>

#include "fs/base/cleanup.h"
#include "fs/base/descriptors.h"
#include "fs/base/thread.h"

struct spawner {
	int asking_fd, answering_fd;
	int error; /* why there is no thread to ask */
	pthread_t thread;
};

static pid_t spawn(int fd)
{
	posix_spawn_file_actions_t actions;
	pid_t child = 0;

	posix_spawn_file_actions_init(&actions);
	int error = posix_spawn_file_actions_adddup2(&actions, fd, STDIN_FILENO)
			    ?: posix_spawn(&child, "/proc/self/exe", &actions, NULL,
					   (char *[]){ WORKER_NAME, NULL }, environ);

	posix_spawn_file_actions_destroy(&actions);
	return error ? -error : child;
}

/* Its first message tells whether it has a table of its own. */
static void *run_spawner(void *context)
{
	int socket_fd = ((const struct spawner *)context)->answering_fd, fd;
	int error = descriptors_leave_table(socket_fd);
	int64_t unused;

	descriptors_send(socket_fd, error, -1);
	while (!error && !descriptors_receive(socket_fd, &unused, &fd)) {
		pid_t child = spawn(fd);

		syscall(SYS_close, fd);
		descriptors_send(socket_fd, child, -1);
	}
	return NULL;
}

struct spawner *spawner_new(void)
{
	struct spawner *spawner = g_new(struct spawner, 1);
	int ends[2] = { -1, -1 };
	int error = socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) ? -errno : 0;
	int64_t outcome = 0;

	*spawner =
		(struct spawner){ .asking_fd = ends[0], .answering_fd = ends[1], .error = error };
	if (error)
		return spawner;
	spawner->thread = thread_start("huddle-spawn", run_spawner, spawner);
	spawner->error = descriptors_receive(spawner->asking_fd, &outcome, NULL) ?: (int)outcome;
	return spawner;
}

void spawner_free(struct spawner *spawner)
{
	if (spawner->asking_fd >= 0) {
		shutdown(spawner->asking_fd, SHUT_RDWR);
		pthread_join(spawner->thread, NULL);
	}
	clear_fd(&spawner->asking_fd);
	clear_fd(&spawner->answering_fd);
	g_free(spawner);
}

pid_t spawner_start_worker(struct spawner *spawner, int fd)
{
	int64_t child = 0;

	return spawner->error ?: descriptors_ask(spawner->asking_fd, 0, fd, &child) ?: (pid_t)child;
}

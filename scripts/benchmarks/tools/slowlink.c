/* Runs a server, and delivers what it prints as a network would: late, at a bounded rate, and with
 * any number of replies under way. */
#include <err.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "fs/base/clock.h"
#include "scripts/benchmarks/tools/tool.h"

#define ROUND_TRIP_NS (5 * NS_PER_MS)
enum { NS_PER_BYTE = 10 };

struct packet {
	int64_t due_ns;
	ssize_t size; /* 0 or less at the end */
	char bytes[1 << 16];
};

static void *deliver(void *queue)
{
	for (;;) {
		g_autofree struct packet *packet = g_async_queue_pop(queue);

		if (packet->size <= 0)
			return NULL;
		sleep_ns(MAX(packet->due_ns - monotonic_ns(), 0));
		if (write(STDOUT_FILENO, packet->bytes, (size_t)packet->size) != packet->size)
			err(EXIT_FAILURE, "cannot write");
	}
}

int main(int argc, char **argv)
{
	g_autoptr(GAsyncQueue) queue = g_async_queue_new();
	g_autoptr(GError) error = NULL;
	int64_t free_at_ns = 0;
	int server_fd;

	if (argc < 2)
		exit_with_usage("usage: slowlink SERVER [ARGUMENT...]\n");
	if (!g_spawn_async_with_pipes(NULL, argv + 1, NULL, G_SPAWN_CHILD_INHERITS_STDIN, NULL,
				      NULL, NULL, NULL, &server_fd, NULL, &error))
		errx(EXIT_FAILURE, "%s", error->message);
	prctl(PR_SET_TIMERSLACK, 1);
	GThread *thread = g_thread_new("deliver", deliver, queue);

	for (ssize_t size = 1; size > 0;) {
		struct packet *packet = g_new(struct packet, 1);

		size = packet->size = read(server_fd, packet->bytes, sizeof(packet->bytes));
		int64_t now_ns = monotonic_ns();

		free_at_ns = MAX(free_at_ns, now_ns) + size * NS_PER_BYTE;
		packet->due_ns = free_at_ns + ROUND_TRIP_NS;
		g_async_queue_push(queue, packet);
	}
	g_thread_join(thread);
	return EXIT_SUCCESS;
}

#include <criterion/criterion.h>
#include <semaphore.h>
#include <sys/socket.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/listener.h"
#include "fs/base/thread.h"

TestSuite(listener, .timeout = 60);

enum { THREADS = 6 };

enum request { ANSWER = 1, ANSWER_AND_BLOCK };

struct service {
	int client_fd, server_fd;
	struct listener *listener;
	pthread_t threads[THREADS];
	sem_t releases;
};

static int receive(void *context)
{
	const struct service *service = context;
	uint8_t request = 0;

	return read(service->server_fd, &request, 1) < 0 ? -errno : request;
}

static void *serve(void *context)
{
	struct service *service = context;

	for (int request; (request = listener_take(service->listener, receive, service)) > 0;) {
		send(service->server_fd, "", 1, 0);
		if (request == ANSWER_AND_BLOCK)
			sem_wait(&service->releases);
	}
	return NULL;
}

static void service_start(struct service *service)
{
	int ends[2];

	cr_assert(!socketpair(AF_UNIX, SOCK_SEQPACKET, 0, ends));
	*service = (struct service){ .client_fd = ends[0], .server_fd = ends[1] };
	sem_init(&service->releases, 0, 0);
	cr_assert(!listener_new(service->server_fd, true, &service->listener));
	for (int i = 0; i < THREADS; i++)
		service->threads[i] = thread_start("serve", serve, service);
}

static void service_stop(struct service *service)
{
	close(service->client_fd);
	for (int i = 0; i < THREADS; i++)
		pthread_join(service->threads[i], NULL);
	listener_free(service->listener);
	sem_destroy(&service->releases);
	close(service->server_fd);
}

/* Sends them all before it waits for any answer. */
static void ask(const struct service *service, uint8_t request, int count)
{
	char answer;

	for (int i = 0; i < count; i++)
		cr_assert_eq(send(service->client_fd, &request, 1, 0), 1);
	for (int i = 0; i < count; i++)
		cr_assert_eq(recv(service->client_fd, &answer, 1, 0), 1);
}

Test(listener, a_request_is_served_while_all_other_threads_are_blocked)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	struct service service;

	service_start(&service);
	for (int round = 0; round < 60; round++) {
		for (int blocked = 0, count; blocked < THREADS; blocked += count) {
			for (int i = g_rand_int_range(random, 0, 100); i > 0; i--)
				ask(&service, ANSWER, 1);
			count = g_rand_int_range(random, 0, THREADS - blocked) + 1;
			ask(&service, ANSWER_AND_BLOCK, count);
		}
		for (int i = 0; i < THREADS; i++)
			sem_post(&service.releases);
	}
	service_stop(&service);
}

static int64_t processor_ns(const struct service *service)
{
	int64_t total_ns = 0;
	clockid_t clock;

	for (int i = 0; i < THREADS; i++) {
		cr_assert(!pthread_getcpuclockid(service->threads[i], &clock));
		total_ns += clock_ns(clock);
	}
	return total_ns;
}

Test(listener, no_thread_runs_once_the_requests_have_ended)
{
	struct service service;
	int64_t before_ns;

	service_start(&service);
	for (int i = 0; i < 1000; i++)
		ask(&service, ANSWER, 1);
	do {
		before_ns = processor_ns(&service);
		sleep_ns(100 * NS_PER_MS);
	} while (processor_ns(&service) != before_ns);
	ask(&service, ANSWER, THREADS);
	service_stop(&service);
}

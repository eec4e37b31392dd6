#include <criterion/criterion.h>
#include <poll.h>
#include <unistd.h>

#include "fs/base/clock.h"
#include "fs/serve/io/device_queue.h"

TestSuite(device_queue, .timeout = 60);

/* A pipe, since ThreadSanitizer does not see the locks in GLib's queues. */
struct channel {
	int ends[2];
};

#define auto_channel __attribute__((cleanup(channel_free))) struct channel *

static struct channel *channel_new(void)
{
	struct channel *channel = g_new(struct channel, 1);

	cr_assert_eq(pipe(channel->ends), 0);
	return channel;
}

static void channel_free(struct channel **channel)
{
	close((*channel)->ends[0]);
	close((*channel)->ends[1]);
	g_free(*channel);
}

static void channel_send(struct channel *channel, uint32_t serial)
{
	if (write(channel->ends[1], &serial, sizeof(serial)) < 0)
		abort();
}

static void note_request(void *done, struct device_queue *queue, struct io_request *request)
{
	channel_send(done, request->fetch.serial);
	device_queue_submitted(queue);
}

/* The wait only bounds a test that fails. */
static uint32_t next_done(struct channel *done)
{
	uint32_t serial = 0;

	if (poll(&(struct pollfd){ done->ends[0], POLLIN, 0 }, 1, 30000) > 0)
		cr_assert_eq(read(done->ends[0], &serial, sizeof(serial)), sizeof(serial));
	return serial;
}

/* An urgent request starts at once, so whatever else could start would come before it is done. */
static void assert_nothing_starts(struct device_queue *queue, struct channel *done)
{
	for (uint32_t serial = 100; serial < 200; serial += 2) {
		device_queue_add(queue,
				 &(struct io_request){ .fetch.serial = serial, .urgent = true }, 1,
				 true);
		cr_assert_eq(next_done(done), serial);
	}
}

Test(device_queue, speculative_reads_wait_for_a_reader_but_its_own_window_goes_on)
{
	auto_channel done = channel_new();
	struct device_queue *queue = device_queue_new(note_request, NULL, done);
	struct io_request ahead[] = { { .fetch.serial = 3 }, { .fetch.serial = 4 } };
	struct io_request rest_of_window = { .fetch = { .serial = 8, .continues = true } };

	device_queue_set_device(queue, &HDD_DEVICE, 0);
	device_queue_reader_enters(queue, 7);
	device_queue_add(queue, ahead, 2, false);
	device_queue_add(queue, &rest_of_window, 1, true);
	cr_assert_eq(next_done(done), 8);
	assert_nothing_starts(queue, done);
	device_queue_reader_leaves(queue);
	cr_assert_eq(next_done(done), 3);
	cr_assert_eq(next_done(done), 4);
	device_queue_free(queue);
}

static void start_slowly(void *done, struct device_queue *queue, struct io_request *request)
{
	g_usleep(20000);
	note_request(done, queue, request);
}

Test(device_queue, an_urgent_fetch_goes_first_and_its_reader_does_not_overtake_it)
{
	auto_channel done = channel_new();
	struct device_queue *queue = device_queue_new(start_slowly, NULL, done);

	device_queue_set_device(queue, &HDD_DEVICE, 0);
	device_queue_reader_enters(queue, 1);
	device_queue_add(queue, &(struct io_request){ .fetch.serial = 3 }, 1, false);
	device_queue_add(queue, &(struct io_request){ .fetch.serial = 5, .urgent = true }, 1, true);
	device_queue_await(queue, 5, 1);
	channel_send(done, 6);
	cr_assert_eq(next_done(done), 5);
	cr_assert_eq(next_done(done), 6);
	device_queue_free(queue);
}

static struct device_queue *queue_after_a_miss(struct channel *done, double seek_s)
{
	struct device_queue *queue = device_queue_new(note_request, NULL, done);

	device_queue_set_device(queue, &(struct device){ seek_s, seek_s, 100e6 }, 0);
	device_queue_add(queue, &(struct io_request){ .fetch.serial = 1, .urgent = true }, 1, true);
	device_queue_add(queue, &(struct io_request){ .fetch.serial = 9 }, 1, false);
	cr_assert_eq(next_done(done), 1);
	return queue;
}

Test(device_queue, after_a_miss_the_head_stays_for_its_window_and_the_next_miss)
{
	auto_channel done = channel_new();
	struct device_queue *queue = queue_after_a_miss(done, 3600);

	device_queue_add(queue, &(struct io_request){ .fetch = { .serial = 2, .continues = true } },
			 1, true);
	cr_assert_eq(next_done(done), 2);
	device_queue_add(queue, &(struct io_request){ .fetch.serial = 5, .urgent = true }, 1, true);
	cr_assert_eq(next_done(done), 5);
	assert_nothing_starts(queue, done);
	device_queue_free(queue);
}

Test(device_queue, speculative_reads_go_on_by_themselves_if_no_miss_follows)
{
	for (int i = 0; i < 200; i++) {
		auto_channel done = channel_new();
		struct device_queue *queue = queue_after_a_miss(done, i * 10e-6 + 1e-6);

		cr_assert_eq(next_done(done), 9);
		device_queue_free(queue);
	}
}

static void stall_on_first(void *context, struct device_queue *queue, struct io_request *request)
{
	struct channel **queues = context;

	if (request->fetch.serial == 1)
		next_done(queues[1]);
	note_request(queues[0], queue, request);
}

Test(device_queue, a_request_that_stalls_is_written_off)
{
	auto_channel done = channel_new();
	auto_channel release = channel_new();
	struct channel *queues[] = { done, release };
	struct device_queue *queue = device_queue_new(stall_on_first, NULL, queues);

	device_queue_set_device(queue, &HDD_DEVICE, 0);
	device_queue_add(queue, &(struct io_request){ .fetch.serial = 1, .urgent = true }, 1, true);
	device_queue_await(queue, 1, 1);
	device_queue_add(queue, &(struct io_request){ .fetch.serial = 5 }, 1, false);
	/* A stall is noticed when the queue is next looked at. */
	while (!poll(&(struct pollfd){ done->ends[0], POLLIN, 0 }, 1, 20))
		device_queue_add(queue, NULL, 0, false);
	cr_assert_eq(next_done(done), 5);
	channel_send(release, 1);
	device_queue_free(queue);
}

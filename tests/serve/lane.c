#include <criterion/criterion.h>
#include <poll.h>
#include <unistd.h>

#include "fs/base/clock.h"
#include "fs/serve/lane.h"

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

static void note_errand(void *done, struct lane *lane, const struct errand *errand)
{
	channel_send(done, errand->fetch.serial);
	lane_started(lane);
}

static uint32_t next_done(struct channel *done, uint64_t patience_ms)
{
	uint32_t serial = 0;

	if (poll(&(struct pollfd){ done->ends[0], POLLIN, 0 }, 1, (int)patience_ms) > 0)
		cr_assert_eq(read(done->ends[0], &serial, sizeof(serial)), sizeof(serial));
	return serial;
}

Test(lane, guesses_wait_for_a_reader_but_its_own_window_goes_on)
{
	auto_channel done = channel_new();
	struct lane *lane = lane_new(note_errand, done);
	struct errand ahead[] = { { .fetch.serial = 3 }, { .fetch.serial = 4 } };
	struct errand rest_of_window = { .fetch = { .serial = 8, .continues = true } };

	lane_set_device(lane, &HDD_DEVICE);
	lane_reader_enters(lane, 7);
	lane_add(lane, ahead, 2, false);
	lane_add(lane, &rest_of_window, 1, true);
	cr_assert_eq(next_done(done, 30000), 8);
	cr_assert_eq(next_done(done, 50), 0);
	lane_reader_leaves(lane);
	cr_assert_eq(next_done(done, 30000), 3);
	cr_assert_eq(next_done(done, 30000), 4);
	lane_free(lane);
}

static void start_slowly(void *done, struct lane *lane, const struct errand *errand)
{
	g_usleep(20000);
	note_errand(done, lane, errand);
}

Test(lane, an_urgent_fetch_goes_first_and_its_reader_does_not_overtake_it)
{
	auto_channel done = channel_new();
	struct lane *lane = lane_new(start_slowly, done);

	lane_set_device(lane, &HDD_DEVICE);
	lane_reader_enters(lane, 1);
	lane_add(lane, &(struct errand){ .fetch.serial = 3 }, 1, false);
	lane_add(lane, &(struct errand){ .fetch.serial = 5, .urgent = true }, 1, true);
	lane_await(lane, 5, 1);
	cr_assert_eq(next_done(done, 0), 5);
	lane_free(lane);
}

static struct lane *lane_after_a_miss(struct channel *done, double seek_s)
{
	struct lane *lane = lane_new(note_errand, done);

	lane_set_device(lane, &(struct device){ seek_s, seek_s, 100e6 });
	lane_add(lane, &(struct errand){ .fetch.serial = 1, .urgent = true }, 1, true);
	lane_add(lane, &(struct errand){ .fetch.serial = 9 }, 1, false);
	cr_assert_eq(next_done(done, 30000), 1);
	return lane;
}

Test(lane, after_a_miss_the_head_stays_for_its_window_and_the_next_miss)
{
	auto_channel done = channel_new();
	struct lane *lane = lane_after_a_miss(done, 3600);

	cr_assert_eq(next_done(done, 50), 0);
	lane_add(lane, &(struct errand){ .fetch = { .serial = 2, .continues = true } }, 1, true);
	cr_assert_eq(next_done(done, 30000), 2);
	lane_add(lane, &(struct errand){ .fetch.serial = 5, .urgent = true }, 1, true);
	cr_assert_eq(next_done(done, 30000), 5);
	cr_assert_eq(next_done(done, 50), 0);
	lane_free(lane);
}

Test(lane, guesses_go_on_by_themselves_if_no_miss_follows)
{
	for (int i = 0; i < 200; i++) {
		auto_channel done = channel_new();
		struct lane *lane = lane_after_a_miss(done, i * 10e-6 + 1e-6);

		cr_assert_eq(next_done(done, 30000), 9);
		lane_free(lane);
	}
}

static void stall_on_first(void *context, struct lane *lane, const struct errand *errand)
{
	struct channel **queues = context;

	if (errand->fetch.serial == 1)
		next_done(queues[1], 60000);
	note_errand(queues[0], lane, errand);
}

Test(lane, an_errand_that_stalls_is_written_off)
{
	auto_channel done = channel_new();
	auto_channel release = channel_new();
	struct channel *queues[] = { done, release };
	struct lane *lane = lane_new(stall_on_first, queues);

	lane_set_device(lane, &HDD_DEVICE);
	lane_add(lane, &(struct errand){ .fetch.serial = 1, .urgent = true }, 1, true);
	lane_await(lane, 1, 1);
	sleep_ns(100 * NS_PER_MS);
	lane_add(lane, &(struct errand){ .fetch.serial = 5 }, 1, false);
	cr_assert_eq(next_done(done, 20000), 5);
	channel_send(release, 1);
	lane_free(lane);
}

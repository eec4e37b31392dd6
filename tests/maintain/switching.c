/* Readers and a writer, while generations come and go. */
#include <fcntl.h>
#include <stdatomic.h>

#include "fs/base/cleanup.h"
#include "fs/base/thread.h"
#include "tests/maintain/scene.h"

enum { READERS = 8, SWITCHES = 200, PAGE = 4096, PAGES = 16, WORDS_IN_PAGE = PAGE / 8 };

/* Each page of the written file is one number over and over, which grows with each write. */
struct traffic {
	const struct scene *scene;
	const char *path;
	_Atomic uint64_t begun[PAGES], acknowledged[PAGES];
	_Atomic uint32_t writes_wanted, writes_done, next_reader, wrong_reads, reads;
	_Atomic bool ending;
};

static void write_page(int fd, uint32_t page, uint64_t version)
{
	uint64_t words[WORDS_IN_PAGE];

	for (size_t i = 0; i < WORDS_IN_PAGE; i++)
		words[i] = version;
	must(pwrite(fd, words, PAGE, page * PAGE));
}

static void *keep_writing(void *context)
{
	struct traffic *traffic = context;
	auto_fd fd = must(open(traffic->path, O_WRONLY));

	while (!traffic->ending) {
		uint32_t page = traffic->writes_done % PAGES;

		if (traffic->writes_done < traffic->writes_wanted) {
			write_page(fd, page, ++traffic->begun[page]);
			traffic->acknowledged[page]++;
			traffic->writes_done++;
		}
		sleep_ns(NS_PER_MS);
	}
	return NULL;
}

/* A read may overlap a write, but never has anything older than one that has returned. */
static bool page_is_right(struct traffic *traffic, int fd, uint32_t page)
{
	_Alignas(PAGE) uint64_t words[WORDS_IN_PAGE];
	uint64_t least = traffic->acknowledged[page];
	bool is_right = pread(fd, words, PAGE, page * PAGE) == PAGE;
	uint64_t most = traffic->begun[page];

	for (size_t i = 0; is_right && i < WORDS_IN_PAGE; i++)
		is_right = words[i] >= least && words[i] <= most;
	return is_right;
}

static void *keep_reading(void *context)
{
	struct traffic *traffic = context;
	uint32_t reader = traffic->next_reader++;
	auto_fd fd = must(open(traffic->path, O_RDONLY | (reader % 4 ? O_DIRECT : 0)));

	for (uint32_t round = reader; !traffic->ending; round++) {
		if (round % READERS == 0)
			scene_look(traffic->scene, round / READERS % traffic->scene->view_count);
		traffic->wrong_reads += !page_is_right(traffic, fd, round % PAGES);
		traffic->reads++;
		sleep_ns(5 * NS_PER_MS);
	}
	return NULL;
}

Test(switching, eight_readers_and_a_writer_see_no_wrong_byte, .init = allow_long_run)
{
	auto_rig rig = rig_new();
	struct scene scene = small_scene(rig);
	struct traffic traffic = { .scene = &scene, .path = in_mount(rig, "written") };
	pthread_t threads[READERS + 1];

	file_put(in_dataset(rig, "written"), "");
	must(truncate(in_dataset(rig, "written"), PAGES * PAGE));
	scene_learn(&scene, NULL);
	for (int i = 0; i <= READERS; i++)
		threads[i] = thread_start("traffic", i ? keep_reading : keep_writing, &traffic);
	cr_assert(within(30, traffic.reads > READERS * PAGES));
	rig_command(rig, "flush");
	rig_command(rig, "pause");
	for (int round = 0; rig_stat(rig, "generation") <= SWITCHES; round++) {
		g_auto(GStrv) segments = segments_in(in_state(rig, "store"));

		cr_assert_lt(round, 2 * SWITCHES, "optimizing does not switch");
		traffic.writes_wanted += round % 8 ? 0 : 5;
		/* Losing a segment forces a switch while the written file's copies are valid. */
		if (segments[0])
			must(unlink(segments[0]));
		rig_command(rig, "optimize");
	}
	traffic.ending = true;
	for (int i = 0; i <= READERS; i++)
		pthread_join(threads[i], NULL);
	cr_assert_eq(traffic.wrong_reads, 0);
	cr_assert_gt(traffic.writes_done, SWITCHES / 4);
	assert_stat(rig, "reads.store_bytes", >, SWITCHES * PAGE);
}

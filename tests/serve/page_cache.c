/* What the daemon leaves in the page cache, and what it finds gone from it. */
#include <fcntl.h>
#include <sys/mman.h>

#include "fs/base/cleanup.h"
#include "optimizer/model/trace.h"
#include "tests/maintain/scene.h"

TestSuite(page_cache, .timeout = 60);

static size_t cached_bytes(const char *path)
{
	auto_fd fd = must(open(path, O_RDONLY));
	size_t size_bytes = (size_t)lseek(fd, 0, SEEK_END), cached = 0;
	void *mapping = mmap(NULL, size_bytes, PROT_READ, MAP_SHARED, fd, 0);
	g_autofree unsigned char *is_cached = g_malloc0(size_bytes / PAGE_BYTES + 1);

	must(mincore(mapping, size_bytes, is_cached));
	munmap(mapping, size_bytes);
	for (size_t page = 0; page <= size_bytes / PAGE_BYTES; page++)
		cached += (size_t)(is_cached[page] & 1) * PAGE_BYTES;
	return cached;
}

Test(page_cache, what_the_mount_has_cached_leaves_the_cache_of_the_store)
{
	auto_rig rig = rig_new();
	struct scene scene = scene_make(rig, "scene", 8, 64 * KIB);

	scene_learn(&scene, NULL);
	g_auto(GStrv) segments = segments_in(in_state(rig, "store"));

	assert_store_serves(&scene);
	cr_assert_gt(cached_bytes(segments[0]), scene_bytes(&scene) / 2);
	for (int file = 0; file < SCENE_FILES; file++) {
		assert_same_bytes(in_mount(rig, "scene/%d", file),
				  in_dataset(rig, "scene/%d", file));
		/* The first file's units leave from among those of the others. */
		cr_assert(within(20, cached_bytes(segments[0]) < scene_bytes(&scene) * 7 / 8));
	}
	cr_assert(within(20, cached_bytes(segments[0]) < scene_bytes(&scene) / 4));
}

static void read_strided(struct rig *rig, int first, int end)
{
	auto_fd fd = must(open(in_mount(rig, "file"), O_RDONLY));
	char byte;

	for (int i = first; i < end; i++)
		cr_assert_eq(pread(fd, &byte, 1, (off_t)(i * 37 % 128) * 64 * KIB), 1);
}

Test(page_cache, fetches_from_the_dataset_that_the_page_cache_has_lost_are_given_up)
{
	auto_rig rig = rig_new();

	file_fill(in_dataset(rig, "file"), 8 * MIB, 1);
	file_settle(in_dataset(rig, "file"));
	auto_fd plain = must(open(in_dataset(rig, "file"), O_RDONLY));

	must(fsync(plain));
	rig_mount(rig, "device=hdd,norewrite");
	read_strided(rig, 0, 128);
	rig_command(rig, "optimize");
	rig_remount(rig, "device=hdd,norewrite");
	read_strided(rig, 0, 16);
	assert_stat(rig, "prefetch.fetched_bytes", >, MIB);
	assert_stat(rig, "prefetch.wasted_bytes", ==, 0);
	for (int i = 16; i < 128; i++) {
		posix_fadvise(plain, 0, 0, POSIX_FADV_DONTNEED);
		read_strided(rig, i, i + 1);
	}
	assert_stat(rig, "prefetch.wasted_bytes", >, 0);
	assert_stat(rig, "prefetch.lost_bytes", >, 0);
}

/* No machine has four times this, so memory counts as short. */
#define SHORT_OF_MEMORY "device=hdd,cache=1000T"

static void learn_strided(struct rig *rig, const char *options)
{
	file_fill(in_dataset(rig, "file"), 8 * MIB, 1);
	file_settle(in_dataset(rig, "file"));
	rig_mount(rig, options);
	read_strided(rig, 0, 128);
	rig_command(rig, "optimize");
	rig_unmount(rig);
	must_run("sync", in_dataset(rig, "file"));
	file_evict(in_dataset(rig, "file"));
}

/* `path` is of the file that the fetches are from. */
static void assert_holds_fetches(struct rig *rig, const char *path)
{
	read_strided(rig, 0, 16);
	cr_assert(within(20, rig_stat(rig, "memory.held_bytes") > 256 * KIB));
	for (int i = 16; i < 128; i++) {
		file_evict(path);
		read_strided(rig, i, i + 1);
	}
	assert_stat(rig, "prefetch.used_bytes", >, 256 * KIB);
	assert_stat(rig, "prefetch.lost_bytes", <, 64 * KIB);
	assert_same_bytes(in_mount(rig, "file"), in_dataset(rig, "file"));
}

Test(page_cache, short_of_memory_fetches_from_the_dataset_outlast_the_page_cache)
{
	auto_rig rig = rig_new();

	learn_strided(rig, "device=hdd,norewrite");
	rig_mount(rig, SHORT_OF_MEMORY ",norewrite");
	assert_holds_fetches(rig, in_dataset(rig, "file"));
}

Test(page_cache, short_of_memory_fetches_from_the_store_outlast_the_page_cache)
{
	auto_rig rig = rig_new();

	learn_strided(rig, "device=hdd");
	rig_mount(rig, SHORT_OF_MEMORY);
	assert_holds_fetches(rig, first_segment(rig, in_state(rig, "store")));
}

Test(page_cache, held_fetches_do_not_serve_a_file_that_has_changed)
{
	auto_rig rig = rig_new();

	learn_strided(rig, "device=hdd,norewrite");
	rig_mount(rig, SHORT_OF_MEMORY ",norewrite");
	auto_fd early = must(open(in_mount(rig, "file"), O_RDONLY));
	g_autofree char *found = g_malloc(MIB), *expected = g_malloc(MIB);

	read_strided(rig, 0, 16);
	cr_assert(within(20, rig_stat(rig, "memory.held_bytes") > 256 * KIB));
	file_fill(in_dataset(rig, "file"), 8 * MIB, 2);
	assert_same_bytes(in_mount(rig, "file"), in_dataset(rig, "file"));
	auto_fd plain = must(open(in_dataset(rig, "file"), O_RDONLY));

	file_evict(in_mount(rig, "file"));
	for (off_t at = 0; at < 8 * MIB; at += MIB) {
		cr_assert_eq(pread(early, found, MIB, at), pread(plain, expected, MIB, at));
		cr_assert_arr_eq(found, expected, MIB);
	}
}

Test(page_cache, short_of_memory_the_dataset_keeps_only_the_pages_that_it_had_before)
{
	auto_rig rig = rig_new();
	const char *paths[] = { in_dataset(rig, "file"), in_dataset(rig, "cached") };

	file_fill(paths[0], 8 * MIB, 1);
	file_fill(paths[1], MIB, 2);
	file_settle(paths[1]);
	must_run("sync", paths[0], paths[1]);
	file_evict(paths[0]);
	rig_mount(rig, SHORT_OF_MEMORY ",without=around");
	read_strided(rig, 0, 128);
	assert_same_bytes(in_mount(rig, "cached"), paths[1]);
	rig_unmount(rig);
	cr_assert_lt(cached_bytes(paths[0]), 128 * PAGE_BYTES / 2);
	cr_assert_gt(cached_bytes(paths[1]), MIB / 2);
}

Test(page_cache, a_file_that_was_opened_with_ample_memory_finds_what_is_held_later)
{
	auto_rig rig = rig_new();

	learn_strided(rig, "device=hdd,norewrite");
	rig_mount(rig, "device=hdd,norewrite,cache=1M");
	auto_fd early = must(open(in_mount(rig, "file"), O_RDONLY));

	rig_command(rig, "set cache=1000T");
	read_strided(rig, 0, 16);
	cr_assert(within(20, rig_stat(rig, "memory.held_bytes") > 256 * KIB));
	for (int i = 16; i < 128; i++)
		cr_assert_eq(pread(early, &(char){ 0 }, 1, (off_t)(i * 37 % 128) * 64 * KIB), 1);
	assert_stat(rig, "prefetch.used_bytes", >, 256 * KIB);
	assert_stat(rig, "prefetch.lost_bytes", <, 64 * KIB);
}

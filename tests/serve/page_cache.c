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
}

/* What a read would have cost on the bare dataset. */
#include <fcntl.h>
#include <sys/syscall.h>

#include "fs/base/cleanup.h"
#include "fs/base/residency.h"
#include "fs/serve/io/bare_cache.h"
#include "tests/maintain/scene.h"
#include "tests/support/sources.h"

TestSuite(savings, .timeout = 60);

enum { FILE_BYTES = 8 * MIB, READ_COUNT = 64 };

/* Returns it open, with none of it cached, and so that the kernel reads nothing ahead. */
static int make_cold_file(const char *path)
{
	file_fill(path, FILE_BYTES, 1);
	int fd = must(open(path, O_RDONLY));

	must(fsync(fd));
	posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
	posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
	return fd;
}

static void touch(int fd, uint64_t offset_bytes)
{
	cr_assert_eq(pread(fd, &(char){ 0 }, 1, (off_t)offset_bytes), 1);
}

Test(savings, cached_pages_are_told_from_the_others)
{
	auto_rig rig = rig_new();
	auto_fd fd = make_cold_file(in_scratch(rig, "file"));
	struct residency_probe probe = { 0 };

	touch(fd, MIB + 16 * PAGE_BYTES);
	uint64_t cached = residency_by_mapping(fd, geteuid(), MIB, UINT64_MAX);

	cr_assert(cached & 1 << 16 && !(cached & 1) && !(cached >> 32));
	if (syscall(SYS_cachestat, -1, NULL, NULL, 0) && errno == EBADF)
		cr_assert_eq(residency(&probe, fd, MIB, UINT64_MAX), cached);
	cr_assert_eq(residency(&probe, fd, MIB, 1 << 16), 1 << 16);
}

Test(savings, without_cachestat_asking_about_a_cold_file_reads_little_of_it)
{
	auto_rig rig = rig_new();
	auto_fd fd = make_cold_file(in_scratch(rig, "file"));
	struct residency_probe probe = { 0 };
	int cached_count = 0;

	forbid_system_call(SYS_cachestat, EPERM);
	touch(fd, 0);
	for (int i = 0; i < 100; i++)
		cr_assert_eq(residency(&probe, fd, 0, 1), 1);
	for (uint64_t at = 64 * KIB; at < FILE_BYTES; at += 64 * KIB)
		residency(&probe, fd, at, 1);
	for (uint64_t at = 64 * KIB; at < FILE_BYTES; at += 64 * KIB)
		cached_count += (int)residency_by_mapping(fd, geteuid(), at, 1);
	cr_assert_leq(cached_count, 10);
}

static struct bare_read ask(struct bare_cache *cache, int fd, uint64_t inode, uint64_t offset_bytes,
			    uint64_t window_bytes)
{
	struct source_file source = {
		.key = inode << 32, .status.stamp = { .inode = inode, .size_bytes = FILE_BYTES }
	};
	struct bare_read read = { range_at(offset_bytes, PAGE_BYTES),
				  .window = range_at(offset_bytes, window_bytes) };

	bare_cache_read(cache, &source, fd, &read);
	return read;
}

Test(savings, the_bare_cache_lacks_what_was_fetched_and_has_what_would_be_read_ahead)
{
	auto_rig rig = rig_new();
	auto_fd fd = make_cold_file(in_scratch(rig, "file"));
	struct bare_cache *cache = bare_cache_new();

	touch(fd, 0);
	cr_assert_eq(ask(cache, fd, 0, 0, MIB).missing_bytes, 0);

	bare_cache_fetching(cache, &(struct source_file){ 0 }, fd, range_at(MIB, 64 * KIB));
	touch(fd, MIB);
	struct bare_read read = ask(cache, fd, 0, MIB, 512 * KIB);

	cr_assert(read.is_fetched && read.missing_bytes == 512 * KIB);
	cr_assert_eq(ask(cache, fd, 0, MIB + 300 * KIB, MIB).missing_bytes, 0);
	/* A page that is asked for again has been lost. */
	cr_assert_eq(ask(cache, -1, 0, MIB + 300 * KIB, PAGE_BYTES).missing_bytes, PAGE_BYTES);

	cr_assert_eq(ask(cache, -1, 0, 2 * MIB + 304 * KIB, PAGE_BYTES).gap_bytes, MIB);
	cr_assert_lt(ask(cache, -1, 0, 0, PAGE_BYTES).gap_bytes, 0);
	cr_assert_eq(ask(cache, -1, 2, 0, PAGE_BYTES).gap_bytes, 2 * FILE_BYTES - PAGE_BYTES);
	cr_assert_lt(ask(cache, -1, 1, 0, PAGE_BYTES).gap_bytes, 0);
	bare_cache_free(cache);
}

static double bare_seconds(struct rig *rig)
{
	return rig_stat(rig, "waiting.saved_seconds") + rig_stat(rig, "waiting.seconds");
}

/* Reads backwards, so that each read is a seek. Returns how many the stats put on the bare dataset.
 * The open is left out, since it counts with the time that it really took. */
static double seeks_by_the_stats(struct rig *rig)
{
	auto_fd fd = must(open(in_mount(rig, "file"), O_RDONLY));
	double before_s = bare_seconds(rig);

	posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
	for (uint64_t i = READ_COUNT; i--;)
		touch(fd, i * (FILE_BYTES / READ_COUNT));
	return (bare_seconds(rig) - before_s) / HDD_DEVICE.latency_s;
}

#define SEEKING "device=hdd,nopush"

static void assert_only_cold_reads_save(struct rig *rig, const char *options)
{
	const char *path = in_dataset(rig, "file");

	file_settle(path);
	rig_mount(rig, options);
	seeks_by_the_stats(rig);
	rig_command(rig, "optimize");
	file_evict(path);
	rig_remount(rig, options);
	cr_assert_float_eq(seeks_by_the_stats(rig), READ_COUNT, READ_COUNT / 8.0);
	must_run("cksum", path);
	rig_remount(rig, options);
	seeks_by_the_stats(rig);
	assert_stat(rig, "waiting.saved_seconds", <=, 0);
}

Test(savings, copies_save_nothing_while_the_dataset_is_cached)
{
	auto_rig rig = rig_new();

	close(make_cold_file(in_dataset(rig, "file")));
	assert_only_cold_reads_save(rig, SEEKING ",keep=always,fill=0");
	assert_stat(rig, "reads.dataset_bytes", ==, 0);
	assert_stat(rig, "dataset_device.traffic_bytes", ==, 0);
}

Test(savings, the_same_is_told_without_cachestat)
{
	auto_rig rig = rig_new();

	close(make_cold_file(in_dataset(rig, "file")));
	forbid_system_call(SYS_cachestat, ENOSYS);
	assert_only_cold_reads_save(rig, SEEKING ",keep=always,fill=0");
}

Test(savings, what_was_fetched_ahead_from_the_dataset_is_not_taken_for_cached)
{
	auto_rig rig = rig_new();
	auto_fd fd = make_cold_file(in_dataset(rig, "file"));

	file_settle(in_dataset(rig, "file"));
	rig_mount(rig, SEEKING ",norewrite");
	seeks_by_the_stats(rig);
	rig_command(rig, "optimize");
	rig_unmount(rig);
	posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
	rig_mount(rig, SEEKING ",norewrite");
	cr_assert_geq(seeks_by_the_stats(rig), READ_COUNT * 0.75);
	assert_stat(rig, "dataset_device.traffic_bytes", >,
		    2 * rig_stat(rig, "reads.dataset_bytes"));
}

Test(savings, a_cold_file_that_is_only_passed_through_saves_nothing)
{
	auto_rig rig = rig_new();

	close(make_cold_file(in_dataset(rig, "file")));
	rig_mount(rig, SEEKING ",without=around");
	must_run("cksum", in_mount(rig, "file"));
	assert_stat(rig, "waiting.saved_seconds", <, 0);
	assert_stat(rig, "dataset_device.traffic_bytes", ==, FILE_BYTES);
}

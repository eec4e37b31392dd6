#include "fs/base/residency.h"

#include <errno.h>
#include <glib.h>
#include <stdbool.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <unistd.h>

enum { BIT_BYTES = 4096, LONGEST_REST = 8192 };

/* Of pages `first` up to `end`, or negative. Older headers lack the kernel's structs. */
static int64_t count_cached_bytes(int fd, uint64_t offset_bytes, unsigned first, unsigned end)
{
	uint64_t range[2] = { offset_bytes + (uint64_t)first * BIT_BYTES,
			      (uint64_t)(end - first) * BIT_BYTES };
	uint64_t counts[5] = { 0 };

	return syscall(SYS_cachestat, fd, range, counts, 0) ? -1
							    : (int64_t)counts[0] * getpagesize();
}

/* The kernel only counts, so where it has a part of the pages, each half is asked about. */
static bool bisect(int fd, uint64_t offset_bytes, uint64_t pages, uint64_t *cached)
{
	unsigned first = (unsigned)__builtin_ctzll(pages);
	unsigned end = RESIDENCY_PAGES - (unsigned)__builtin_clzll(pages);
	int64_t cached_bytes = count_cached_bytes(fd, offset_bytes, first, end);
	uint64_t upper = pages & UINT64_MAX << (first + end) / 2;

	if (cached_bytes <= 0)
		return !cached_bytes;
	if (cached_bytes < (int64_t)(end - first) * BIT_BYTES)
		return bisect(fd, offset_bytes, pages & ~upper, cached) &&
		       bisect(fd, offset_bytes, upper, cached);
	*cached |= pages;
	return true;
}

static bool probe_byte(struct residency_probe *probe, int fd, uint64_t offset_bytes)
{
	char byte;

	if (probe->resting_count > 0) {
		probe->resting_count--;
		return false;
	}
	bool is_cached =
		preadv2(fd, &(struct iovec){ &byte, 1 }, 1, (off_t)offset_bytes, RWF_NOWAIT) >= 0;
	int32_t rest_count = probe->rest_count;

	if (!is_cached && errno == EOPNOTSUPP)
		probe->is_blind = true;
	probe->rest_count =
		is_cached ? rest_count / 16 * 15 : MIN(4 * rest_count + 1, LONGEST_REST);
	if (!is_cached)
		probe->resting_count = rest_count;
	return is_cached;
}

uint64_t residency(struct residency_probe *probe, int fd, uint64_t offset_bytes, uint64_t pages)
{
	uint64_t cached = 0;

	if (bisect(fd, offset_bytes, pages, &cached))
		return cached;
	offset_bytes += (uint64_t)__builtin_ctzll(pages) * BIT_BYTES;
	return probe_byte(probe, fd, offset_bytes) ? pages : 0;
}

/* To anyone else, mincore(2) says that everything is cached. */
uint64_t residency_by_mapping(int fd, uid_t owner, uint64_t offset_bytes, uint64_t pages)
{
	const size_t size_bytes = (size_t)RESIDENCY_PAGES * BIT_BYTES;
	unsigned char states[RESIDENCY_PAGES] = { 0 };
	uint64_t cached = 0;

	if (geteuid() && geteuid() != owner)
		return 0;
	void *mapping = mmap(NULL, size_bytes, PROT_NONE, MAP_SHARED, fd, (off_t)offset_bytes);

	if (mapping == MAP_FAILED)
		return 0;
	mincore(mapping, size_bytes, states);
	munmap(mapping, size_bytes);
	for (unsigned i = 0; i < RESIDENCY_PAGES; i++)
		cached |= (uint64_t)(states[i * BIT_BYTES / (unsigned)getpagesize()] & 1) << i;
	return cached & pages;
}

/* Which pages of a file the kernel has in its cache. Any thread may call.
 *
 * A question and its answer have a bit for each of the 4 KiB pages from `offset_bytes`. `fd` is
 * open for reading. What cannot be found out is taken not to be cached. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/syscall.h>
#include <sys/types.h>

/* Every architecture numbers the newer calls in the same order. */
#ifndef SYS_cachestat
#define SYS_cachestat (SYS_close_range + 15)
#endif

enum { RESIDENCY_PAGES = 64 };

/* cachestat(2) needs Linux 6.5, and the right to write to the file. Without it, one byte is read
 * without waiting, and stands for all. That starts I/O if the byte is not cached, so more and more
 * questions after such a one go unasked. All zeros is a new probe. */
struct residency_probe {
	_Atomic int32_t rest_count;    /* of questions to pass over after a miss */
	_Atomic int32_t resting_count; /* still to be passed over */
	_Atomic bool is_blind; /* a file has refused both ways to ask, as those of NFS can */
};

/* `pages` must not be 0. */
uint64_t residency(struct residency_probe *probe, int fd, uint64_t offset_bytes, uint64_t pages);
/* Slower, but it sees through a stacked filesystem. Only root and the file's `owner` are told. */
uint64_t residency_by_mapping(int fd, uid_t owner, uint64_t offset_bytes, uint64_t pages);

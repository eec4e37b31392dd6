/* Files and system calls, for tests. Whatever goes wrong in here fails the test. */
#pragma once

#include <criterion/criterion.h>
#include <errno.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#include "fs/base/clock.h"

/* Gives the result of a system call that has to succeed. */
#define must(call)                                                        \
	({                                                                \
		__auto_type result_ = (call);                             \
		if (result_ < 0)                                          \
			cr_assert_fail("%s: %s", #call, strerror(errno)); \
		result_;                                                  \
	})

#define must_fail(call, expected)                                                         \
	do {                                                                              \
		int error_ = (call) < 0 ? errno : 0;                                      \
		cr_assert_eq(error_, expected, "%s: %s, not %s", #call, strerror(error_), \
			     strerror(expected));                                         \
	} while (0)

/* Whether a condition comes true within that many seconds. */
#define within(seconds, condition)                                                           \
	({                                                                                   \
		int64_t deadline_ = monotonic_ns() + (int64_t)((seconds)*NS_PER_S);          \
		bool late_, held_;                                                           \
		while (late_ = monotonic_ns() > deadline_, !(held_ = (condition)) && !late_) \
			sleep_ns(NS_PER_MS);                                                 \
		held_;                                                                       \
	})

/* These write in place, and make the folders above the file. The same seed gives the same bytes. */
void file_put(const char *path, const char *text);
void file_fill(const char *path, size_t size_bytes, uint32_t seed);

/* The text lasts until the test ends. */
const char *file_text(const char *path);

void assert_same_bytes(const char *path, const char *expected_path);

/* Waits until a file's timestamps are old enough to vouch for its contents. */
void file_settle(const char *path);

/* Drops a file from the page cache, so that reading it through a mount reaches the daemon. */
void file_evict(const char *path);

/* An open and a read, as the read path is given them. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

struct opening {
	const char *path; /* NULL for a file that has no name */
	/* It stays the caller's until the file is closed. With `immutable` it may be -1: the path
	 * is then opened only if a read needs it. */
	int fd;
	const struct file_status *status;
	bool is_deferred; /* `fd` has O_PATH, and is opened for reading only if that is needed */
	bool is_writable;
	bool is_cached;	   /* false if reads pass the page cache by */
	int64_t began_ns;  /* monotonic_ns(), when the request came */
	int64_t lookup_ns; /* what the lookup for it took, or 0 if there was none */
};

struct read_request {
	uint64_t offset_bytes;
	size_t size_bytes;
	pid_t thread; /* 0 if unknown */
	/* Called once, before server_read() returns, with the bytes or a negative errno. The count
	 * is short only at the end of the file. Work that the reader need not wait for follows
	 * it. */
	void (*reply)(void *context, const void *data, ssize_t count);
	void *context;
};

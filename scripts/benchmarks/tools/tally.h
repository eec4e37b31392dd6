/* What a reader has read, and how long each of its frames waited for it. */
#pragma once

#include <glib.h>
#include <stdint.h>

/* Plain values, so that a child process can keep them in shared memory. Starts as zeroes. */
struct tally {
	uint64_t reads, bytes, checksum;
	int64_t frame_wait_ns;
};

void tally_read(struct tally *tally, const void *data, size_t size, int64_t wait_ns);

/* Moves the frame's wait to the end of `waits_ns`, an array of int64_t. */
void tally_end_frame(struct tally *tally, GArray *waits_ns);

/* Prints a line of NAME=VALUE figures, then one with the checksum. Sorts the waits, of which
 * there must be at least one. */
void tally_print(const struct tally *tally, GArray *waits_ns);

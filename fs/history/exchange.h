/* History as text that can go from one machine to another; docs/history.md has the formats. */
#pragma once

#include "fs/history/plain_trace.h"

#define MAX_EXCHANGE_BYTES ((size_t)256 << 20)

/* Returns the history in the export format. */
GString *exchange_write(const struct history *history);

/* Appends an export or a plain trace, neither of which is trusted, and uses up the input's lines.
 * Its streams are kept apart from the others that were read into this history. No visit gets a time
 * after `now_s`. A failure leaves a part of the input in the history: throw it away. */
int exchange_read(struct history *history, struct input *input, const struct trace_setting *setting,
		  int64_t now_s, struct failure *why);

/* The same for a file, or standard input for "-", at the present time. */
int exchange_read_file(struct history *history, const char *path,
		       const struct trace_setting *setting, struct failure *why);

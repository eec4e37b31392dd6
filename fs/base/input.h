/* Text files as people save them. Whatever comes in, the text has no byte-order mark and no NUL,
 * its lines end in \n alone, and UTF-16 and UTF-32 that have a mark have become UTF-8. Other bytes
 * are left as they are, since they may be a comment in a legacy code page or a file's name. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stddef.h>

#include "fs/base/failure.h"

/* Declare it as `g_auto(input_text) input = { 0 }`. */
typedef struct input {
	char *name; /* for messages: the path, or "standard input" */
	char *text; /* ends with a NUL */
	size_t size_bytes;
	bool has_nul_ends;
	size_t next_offset; /* where input_next_line() goes on */
	size_t line_number; /* of the line last returned, from 1 */
} input_text;

/* Reads a file, or standard input for "-". Past the limit it fails with -EFBIG: before reading
 * anything if the size is known, and otherwise as soon as the limit is crossed. */
int input_read(struct input *input, const char *path, size_t limit_bytes, struct failure *why);

/* The same for a list of names, whose lines may also end with NULs, as `find -print0` has them.
 * Such a list is left as it is. */
int input_read_names(struct input *input, const char *path, size_t limit_bytes,
		     struct failure *why);

/* The same for bytes in memory, which are copied. */
int input_from_memory(struct input *input, const char *name, const void *bytes, size_t size_bytes,
		      struct failure *why);

/* Returns the next line, or NULL after the last. It overwrites the line's \n in the text. */
char *input_next_line(struct input *input);

/* Fails with "NAME, line N: MESSAGE" for the line last returned. */
__attribute__((format(printf, 4, 5))) int input_fail(const struct input *input, struct failure *why,
						     int error, const char *format, ...);

void input_clear(struct input *input);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(input_text, input_clear)

/* The error convention: a function returns zero or a count, or else a negative errno.
 * Where a person will read about it, it also takes a struct failure and fills it in. */
#pragma once

struct failure {
	char message[1024]; /* one printable line that names the cause */
};

/* Sets the message and returns `error`, a negative errno. `why` may be NULL. */
__attribute__((format(printf, 3, 4))) int fail(struct failure *why, int error, const char *format,
					       ...);

/* The same, with ": " and the errno's own text after the message. */
__attribute__((format(printf, 3, 4))) int fail_errno(struct failure *why, int error,
						     const char *format, ...);

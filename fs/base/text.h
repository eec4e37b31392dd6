/* Text for people: users' own, made safe to show, and sizes. */
#pragma once

#include <stddef.h>

/* A new string of valid UTF-8 on one line: control characters, invisible formatting and stray
 * bytes become \xNN. Applying it twice changes nothing more. */
char *text_printable(const char *text);

/* Copies valid UTF-8 into a buffer of at least 16 bytes. Text that is too long loses its middle,
 * since a message ends with its cause. */
void text_shorten(char *buffer, size_t size, const char *text);

/* Returned by value, to be used within one expression: puts(size_words(bytes).text). */
struct words {
	char text[48];
};

/* "512 B", "4 KiB", "1.5 GiB" */
struct words size_words(double bytes);

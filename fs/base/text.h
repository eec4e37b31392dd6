/* Users' text, made safe to show. */
#pragma once

#include <stddef.h>

/* A new string of valid UTF-8 on one line: control characters, invisible formatting and stray
 * bytes become \xNN. Applying it twice changes nothing more. */
char *text_printable(const char *text);

/* Copies valid UTF-8 into a buffer of at least 16 bytes. Text that is too long loses its middle,
 * since a message ends with its cause. */
void text_shorten(char *buffer, size_t size, const char *text);

/* In a virtual machine, page faults are most of the time that a mount takes. */
#pragma once

#include <stddef.h>

/* Has what is allocated next come from huge pages. Call it and the next once each, from the main
 * thread. */
void heap_begin_loading(void);

/* What was freed meanwhile goes back to the system, as large blocks do from now on. */
void heap_end_loading(void);

/* Zeros that cost nothing until they are touched, where calloc() may clear them all at once. */
void *heap_reserve(size_t size_bytes);
void heap_release(void *block, size_t size_bytes);

/* Any failed allocation then ends the process with that status, where GLib would trap. `last_words`
 * go to standard error, and may be NULL. Call it before there are threads. */
void heap_exit_when_exhausted(const char *last_words, int status);

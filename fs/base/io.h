/* Reads and writes that do not stop half way. */
#pragma once

#include <stdint.h>
#include <sys/types.h>

/* Returns the bytes read, fewer than `size` only at the end of the file. */
ssize_t read_fully(int fd, void *buffer, size_t size, uint64_t offset);

int write_fully(int fd, const void *buffer, size_t size, uint64_t offset);

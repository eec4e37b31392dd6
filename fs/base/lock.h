/* Locks between processes. */
#pragma once

#include <stdint.h>

/* Takes flock(2) exclusively. Fails with -EWOULDBLOCK if it stays taken for `patience_ns`. */
int lock_patiently(int fd, int64_t patience_ns);

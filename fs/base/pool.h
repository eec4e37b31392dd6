/* Threads that run tasks which mostly wait. They are started as they are needed. Any thread may
 * call. GLib's pool would do, but its threads take signals, and sanitizers cannot follow it. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct pool;

/* It is called once for each task, and owns the data. With `is_dropped` it only cleans up. */
typedef void pool_task(void *data, bool is_dropped);

/* `name` is a literal. A task that finds `capacity` waiting is dropped. */
struct pool *pool_new(const char *name, uint32_t capacity);
/* Drops the tasks that wait, and waits for the others. Later ones are dropped too. */
void pool_stop(struct pool *pool);
void pool_free(struct pool *pool);
/* How many run at once: 1 at first, and at most 64. */
void pool_set_width(struct pool *pool, uint32_t width);
/* `soon` puts it before all that wait. */
void pool_add(struct pool *pool, pool_task *run, void *data, bool soon);

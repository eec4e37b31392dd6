/* After -ESTALE the kernel looks a path up again and retries, but only once, and a file that is
 * being replaced again and again could slip away twice. So for a thread that has just been refused,
 * we keep hold of what its next lookup finds.
 *
 * Only an OPEN shows where its retry ends. After any other refusal the hold can outlast the system
 * call, so it serves only the kind of request that was refused. Any thread may call. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

struct retries *retries_new(void);

/* Notes that a node is stale for a thread. Returns whether that thread had been told already. */
bool retry_refuse(struct retries *retries, pid_t thread, uint64_t node_id, bool is_open);

/* Whether the thread's lookups should call retry_hold(). It takes no lock. */
bool retry_expected(struct retries *retries, pid_t thread);

/* Whether it was an OPEN that the thread was refused. */
bool retry_is_of_open(struct retries *retries, pid_t thread);

/* Takes over `fd`, a descriptor of the node. `last_name` is a digest of the name, or 0 for a
 * folder. A walk ends at such a name, so any other lookup after it belongs to a later system
 * call. */
void retry_hold(struct retries *retries, pid_t thread, uint64_t node_id, uint64_t last_name,
		int fd);

/* A new descriptor of the node if it is held for the thread, else -ESTALE. */
int retry_duplicate(struct retries *retries, pid_t thread, uint64_t node_id, bool is_open);

/* The thread has got its file, or has learnt that there is none. */
void retry_end(struct retries *retries, pid_t thread);

/* Ends the retries that began before the previous call. */
void retries_expire(struct retries *retries);

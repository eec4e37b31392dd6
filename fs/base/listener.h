/* Threads that take requests from one descriptor.
 *
 * Waking a thread costs as much as a quick request does. So while requests follow one another
 * closely, the thread that served the last one polls for the next, and the others are left asleep.
 * No request waits for a thread that is serving, if another is in listener_take(). */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

struct listener;

/* Borrows `fd`. */
int listener_new(int fd, bool may_poll, struct listener **result);
void listener_free(struct listener *listener);

/* Calls `receive`, which does one blocking read of the descriptor, when it is this thread's turn.
 * Returns its result, or -EINTR if a signal came first. */
int listener_take(struct listener *listener, int (*receive)(void *context), void *context);

/* Decides whether polling for the next request pays. Any thread may call; a lost update does no
 * harm. All zeros is a new one. */
struct poll_credit {
	atomic_int balance; /* below 0, it counts down a rest */
	atomic_int doublings;
};

/* Call it once for each request. */
bool poll_credit_allows(struct poll_credit *credit);
void poll_credit_note(struct poll_credit *credit, bool has_paid);

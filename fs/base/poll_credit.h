/* Decides whether polling for the next request pays. Any thread may call; a lost update does no
 * harm. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

/* All zeros is a new one. */
struct poll_credit {
	atomic_int balance; /* below 0, it counts down a rest */
	atomic_int doublings;
};

/* Call it once for each request. */
bool poll_credit_allows(struct poll_credit *credit);
void poll_credit_note(struct poll_credit *credit, bool has_paid);

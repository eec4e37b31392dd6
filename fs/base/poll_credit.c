/* Polling goes on while it fails for at most one request in five. Failures come in bursts, so the
 * first rest is short, and rests double until polling has earned its full credit again. */
#include "fs/base/poll_credit.h"

#include <glib.h>

enum { FULL_CREDIT = 32, FAILURE_COST = 4, FIRST_REST_REQUESTS = 8, MAX_DOUBLINGS = 5 };

bool poll_credit_allows(struct poll_credit *credit)
{
	if (credit->balance >= 0)
		return true;
	credit->balance++;
	return false;
}

void poll_credit_note(struct poll_credit *credit, bool has_paid)
{
	int balance = credit->balance + (has_paid ? 1 : -FAILURE_COST);
	int doublings = credit->doublings;

	if (balance < 0) {
		credit->balance = -(FIRST_REST_REQUESTS << doublings);
		credit->doublings = MIN(doublings + 1, MAX_DOUBLINGS);
	} else if (balance < FULL_CREDIT) {
		credit->balance = balance;
	} else {
		credit->balance = FULL_CREDIT;
		credit->doublings = 0;
	}
}

#include "fs/serve/io/backoff.h"

/* In bare misses. Each rest in a row is twice as long, so the trials come to cost next to
 * nothing. */
enum { MOST_LOSS = 12, MOST_SAVINGS = 256, FIRST_REST = 256, MAX_DOUBLINGS = 6 };
enum { JUDGED_READS = 8 };

bool backoff_allows(struct backoff *backoff)
{
	guard(&backoff->lock);

	backoff->judged_count = JUDGED_READS;
	return !backoff->is_resting;
}

void backoff_note_read(struct backoff *backoff, double waited, double bare)
{
	guard(&backoff->lock);

	if (backoff->is_resting) {
		backoff->is_resting = (backoff->balance -= bare) > 0;
		backoff->judged_count = 0;
		return;
	}
	if (!backoff->judged_count)
		return;
	backoff->judged_count--;
	/* One hiccup of the link is no verdict. */
	backoff->balance =
		MIN(backoff->balance + MAX(bare - waited, -MOST_LOSS / 2.0), MOST_SAVINGS);
	if (backoff->balance == MOST_SAVINGS)
		backoff->doublings = 0;
	if (backoff->balance > -MOST_LOSS)
		return;
	backoff->is_resting = true;
	backoff->rest_count++;
	backoff->balance = FIRST_REST << backoff->doublings;
	backoff->doublings = MIN(backoff->doublings + 1, MAX_DOUBLINGS);
}

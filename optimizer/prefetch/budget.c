#include "optimizer/prefetch/budget.h"

#include <math.h>

/* In bare misses. Each rest in a row is twice as long, so the trials come to cost next to
 * nothing. */
enum { MOST_LOSS = 12, MOST_SAVINGS = 256, FIRST_REST = 256, MAX_DOUBLINGS = 6 };
enum { JUDGED_READS = 8 };

static const struct terms {
	double first_bytes, most_bytes;
	double least_read_bytes; /* a smaller read earns as much */
	double for_a_foreseen_byte, for_a_missed_byte;
	double for_a_miss_bytes;
} terms_of[] = {
	[ACCOUNT_OF_STREAM] = { FULL_CREDIT_BYTES, FULL_CREDIT_BYTES, 0, 4, 1.5, 0 },
	[ACCOUNT_OF_SPARE_TIME] = { 2 * NEAREST_BLOCK_BYTES, INFINITY, LEAST_FILL_BYTES, 8, 0,
				    512 << 10 },
};

void account_open(struct account *account, enum account_kind kind)
{
	*account = (struct account){ kind, terms_of[kind].first_bytes };
}

void account_earn(struct account *account, double read_bytes, bool were_foreseen)
{
	const struct terms *terms = &terms_of[account->kind];
	double bytes = fmax(read_bytes, terms->least_read_bytes);
	double earned_bytes = were_foreseen
				      ? bytes * terms->for_a_foreseen_byte
				      : bytes * terms->for_a_missed_byte + terms->for_a_miss_bytes;

	account->credit_bytes = fmin(account->credit_bytes + earned_bytes, terms->most_bytes);
}

void budget_init(struct budget *budget)
{
	*budget = (struct budget){ 0 };
	account_open(&budget->spare_time, ACCOUNT_OF_SPARE_TIME);
}

bool budget_allows_filling(struct budget *budget)
{
	guard(&budget->lock);
	return budget->spare_time.credit_bytes > 0 && !budget->is_resting &&
	       budget->fill_bound_bytes &&
	       budget->filled_bytes < budget->used_bytes + budget->fill_bound_bytes;
}

void budget_pay_for_filling(struct budget *budget, uint64_t filled_bytes)
{
	guard(&budget->lock);
	budget->filled_bytes += filled_bytes;
	budget->spare_time.credit_bytes -= (double)MAX(filled_bytes, LEAST_FILL_BYTES);
}

void budget_use_filling(struct budget *budget, uint64_t read_bytes)
{
	guard(&budget->lock);
	budget->used_bytes += read_bytes;
	account_earn(&budget->spare_time, (double)read_bytes, true);
}

/* Whether a miss comes back to the block of an earlier one. Reading on from where that ended is
 * still the same look, also if the kernel's requests overtake one another. */
static bool returns_to_block(struct budget *budget, const struct access *access)
{
	uint64_t hash = (access->file_key * 0x9e3779b97f4a7c15 +
			 access->offset_bytes / NEAREST_BLOCK_BYTES) *
			0xbf58476d1ce4e5b9;
	struct missed_block *slot = &budget->missed_blocks[(hash >> 48) % MISSED_BLOCKS],
			    last = *slot;
	uint32_t begin_bytes = access->offset_bytes % NEAREST_BLOCK_BYTES;

	*slot = (struct missed_block){ (uint32_t)(hash >> 16) | 1,
				       begin_bytes + access->size_bytes };
	return last.tag == slot->tag && (begin_bytes > last.end_bytes + LEAST_FILL_BYTES ||
					 slot->end_bytes + LEAST_FILL_BYTES < last.end_bytes);
}

void budget_note_miss(struct budget *budget, const struct access *access)
{
	guard(&budget->lock);

	/* A small file would have come with its neighbours. */
	if (access->file_bytes <= MAX_NEIGHBOUR_BYTES || returns_to_block(budget, access))
		account_earn(&budget->spare_time, access->size_bytes, false);
}

bool budget_allows_fetch(struct budget *budget)
{
	guard(&budget->lock);

	budget->judged_count = JUDGED_READS;
	return !budget->is_resting;
}

void budget_judge_read(struct budget *budget, double waited, double bare)
{
	guard(&budget->lock);

	if (budget->is_resting) {
		budget->is_resting = (budget->balance -= bare) > 0;
		budget->judged_count = 0;
		return;
	}
	if (!budget->judged_count)
		return;
	budget->judged_count--;
	/* One hiccup of the link is no verdict. */
	budget->balance = MIN(budget->balance + MAX(bare - waited, -MOST_LOSS / 2.0), MOST_SAVINGS);
	if (budget->balance == MOST_SAVINGS)
		budget->doublings = 0;
	if (budget->balance > -MOST_LOSS)
		return;
	budget->is_resting = true;
	budget->rest_count++;
	budget->balance = FIRST_REST << budget->doublings;
	budget->doublings = MIN(budget->doublings + 1, MAX_DOUBLINGS);
}

#include "optimizer/select/trial.h"

#include <math.h>

/* What any challenger has to save: this share of the leader's waiting, or the standard error if
 * that is more; and this share of the bare dataset's waiting, where hardly any is left. */
#define LEAST_SAVING 0.01
#define LEAST_OF_BARE 0.001
/* The price of disk space, as a share of the leader's waiting: for the first tenth of what was
 * read, and then for each doubling. */
#define TENTH_PRICE 0.05
#define DOUBLING_PRICE 0.02

void trial_add_fold(struct trial *trial, const struct simulated *result, double bare_stall_s)
{
	struct simulated *all = &trial->result;

	for (uint32_t run = 0; run < result->run_count && all->run_count < MAX_HELD_BACK_RUNS;
	     run++)
		all->run_stall_s[all->run_count++] = result->run_stall_s[run];
	all->stall_s += result->stall_s;
	all->busy_s += result->busy_s;
	trial->bare_stall_s += bare_stall_s;
	trial->candidate.gain = stall_gain(trial->bare_stall_s, all->stall_s);
	trial->fold_count++;
}

/* Of the saving over all runs. The same runs are played against both, so they are paired. */
static double standard_error_s(const struct simulated *result, const struct simulated *other)
{
	uint32_t count = result->run_count;
	double share = stall_gain(other->stall_s, result->stall_s), squares = 0;

	/* Runs differ in length, so each is held against the common share of its own waiting. */
	for (uint32_t run = 0; run < count; run++)
		squares += pow(other->run_stall_s[run] * (1 - share) - result->run_stall_s[run], 2);
	return count > 1 ? sqrt(squares * count / (count - 1)) : 0;
}

/* Student's t that so many runs, two or more, pass by luck once in 40 times. The formula is within
 * 2 % of the table. */
static double critical_t(uint32_t run_count)
{
	double freedom = run_count - 1;

	return 1.96 + 2.4 / freedom + 3 / pow(freedom, 2) + 5.3 / pow(freedom, 4);
}

/* A paired t-test of each run's saving, as a share of both its stalls. That is bounded, so one run
 * that reads something new neither makes the case nor spoils it. A short run counts for less. */
static bool is_significant(const struct simulated *result, const struct simulated *other)
{
	uint32_t count = result->run_count;
	double mean_s = (result->stall_s + other->stall_s) / count, sum = 0, squares = 0;

	for (uint32_t run = 0; run < count; run++) {
		double before_s = other->run_stall_s[run], after_s = result->run_stall_s[run];
		double share = (before_s - after_s) / fmax(before_s + after_s, mean_s);

		sum += share;
		squares += share * share;
	}
	double variance = count > 1 ? fmax(squares - sum * sum / count, 0) / (count - 1) : 0;

	return sum > (count > 1 ? critical_t(count) * sqrt(variance * count) : 0);
}

/* One copy of what was read is free, with the short gaps in it. */
static double disk_price(double size)
{
	return TENTH_PRICE * CLAMP((size - 1.05) * 20, 0, 1) + DOUBLING_PRICE * log2(fmax(size, 1));
}

bool trial_takes_lead(const struct trial *challenger, const struct trial *leader)
{
	double stall_s = leader->result.stall_s, saved_s = stall_s - challenger->result.stall_s;
	double price = disk_price(challenger->size) - disk_price(leader->size);
	double spread_s = standard_error_s(&challenger->result, &leader->result);
	double least_s = fmax(LEAST_SAVING * stall_s, LEAST_OF_BARE * leader->bare_stall_s);
	/* A reader's thinking hides this time, but a history from a busy machine overstates that.
	 */
	double busier_s = challenger->result.busy_s - leader->result.busy_s;
	bool is_smaller = challenger->size <= leader->size * 0.9;

	/* A larger store has to save more waiting than it adds to the devices' time. */
	if (is_smaller && saved_s > busier_s)
		return true;
	/* Otherwise that time only counts against a challenger: no saving is made of it alone. */
	saved_s -= fmax(busier_s, 0);
	/* Between equals the smaller wins, if the runs agree that they are equal. */
	if (is_smaller)
		return saved_s >= price * stall_s + spread_s - least_s;
	if (price < LEAST_SAVING)
		return saved_s > fmax(price, 0) * stall_s + fmax(spread_s, least_s);
	return saved_s > price * stall_s + least_s &&
	       is_significant(&challenger->result, &leader->result);
}

bool trial_is_close(const struct trial *challenger, const struct trial *leader)
{
	double stall_s = leader->result.stall_s;
	double price = disk_price(challenger->size) - disk_price(leader->size);
	double margin_s = stall_s - challenger->result.stall_s - price * stall_s;
	double spread_s = standard_error_s(&challenger->result, &leader->result);

	if (fabs(log(fmax(challenger->size, 1e-3) / fmax(leader->size, 1e-3))) < 0.1 ||
	    leader->result.run_count < 2)
		return false;
	if (price >= LEAST_SAVING && margin_s > 0)
		return !trial_takes_lead(challenger, leader);
	/* Giving up most of a store is no small matter either. */
	if (challenger->size < leader->size && trial_takes_lead(challenger, leader))
		return !is_significant(&challenger->result, &leader->result);
	return fabs(margin_s) < spread_s && spread_s > 2 * LEAST_SAVING * stall_s;
}

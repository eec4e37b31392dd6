#include "optimizer/simulate/split.h"

#include <math.h>

void split_add_miss(struct split *split, enum cause cause, const struct device *device,
		    double waited_s)
{
	split->stall_s[cause] += fmin(waited_s, device->latency_s);
	split->miss_access_s += fmin(waited_s, device->access_s);
}

void split_finish(struct split *split, double stall_s, const struct machine *machine)
{
	double seeking_s = fmax(machine->busy_s - machine->transfer_s - split->miss_access_s, 0);
	double busy_s = seeking_s + machine->transfer_s;

	for (enum cause cause = 0; cause < CAUSE_COUNT; cause++)
		stall_s -= split->stall_s[cause];
	if (busy_s <= 0) {
		split->stall_s[CAUSE_TRIPS] += stall_s;
		return;
	}
	double transfer_s = stall_s * machine->transfer_s / busy_s;
	double needed_share = fmin(split->read_bytes / (double)machine->bytes_read, 1);

	split->stall_s[CAUSE_SCATTERED] += stall_s * seeking_s / busy_s;
	split->stall_s[CAUSE_NEEDED] += transfer_s * needed_share;
	split->stall_s[CAUSE_UNUSED] += transfer_s * (1 - needed_share);
}

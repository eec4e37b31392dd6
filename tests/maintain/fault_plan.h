/* What a test shares, in a mapped file, with the library that it preloads into the daemon.
 *
 * A step is a call that writes, syncs, allocates, truncates or deletes a file below `folder`; with
 * `on_reads`, it is a read of one instead. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#define FAULT_PLAN_VARIABLE "FAULT_PLAN" /* names the file; the log is that name and ".log" */

enum fault {
	FAULT_NONE,
	FAULT_FAIL_ONCE,
	FAULT_FAIL,	 /* that step and all after it */
	FAULT_HOLD,	 /* a step waits until `step` is moved past it */
	FAULT_KILL,	 /* SIGKILL */
	FAULT_POWER_CUT, /* the same, and writes that were not synced go missing: all or some */
	FAULT_OVERTAKEN, /* the only step: the kernel tells of an unmount as if it had overtaken a
			    request */
};

struct fault_plan {
	char folder[512];
	bool on_reads;
	int error;
	_Atomic enum fault fault;
	_Atomic uint32_t step;	/* the one to strike, from 1 */
	_Atomic uint32_t steps; /* begun so far */
};

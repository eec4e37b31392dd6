/* Making the daemon's disks fail, hang or lose power. For the test's own thread. */
#pragma once

#include <pthread.h>

#include "tests/maintain/fault_plan.h"
#include "tests/support/rig.h"

/* Preloads the library into later mounts, with no fault yet. The plan lasts until the test ends. */
struct fault_plan *faults_attach(struct rig *rig);

/* Counts steps afresh. `error` is an errno, for the faults that need one. */
void fault_writes(struct fault_plan *plan, const char *folder, enum fault fault, uint32_t step,
		  int error);
void fault_reads(struct fault_plan *plan, const char *folder, enum fault fault, uint32_t step,
		 int error);

static inline bool fault_has_struck(const struct fault_plan *plan)
{
	return plan->steps >= plan->step;
}

/* How often the log of the rig's daemons has that text, since they left the terminal. */
unsigned count_in_log(struct rig *rig, const char *text);

/* A command that runs while the test goes on. */
struct running_command {
	const char *path, *text;
	pthread_t thread;
	_Atomic bool ended;
	int error;
};

void command_start(struct running_command *command, struct rig *rig, const char *text);

/* Returns 0 or a negative errno. */
int command_await(struct running_command *command);

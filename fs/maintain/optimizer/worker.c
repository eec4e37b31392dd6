#include "fs/maintain/optimizer/optimizer.h"

#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/heap.h"
#include "fs/base/io.h"
#include "fs/maintain/optimizer/transfer.h"
#include "optimizer/layout/spans.h"
#include "optimizer/select/selection.h"

enum { NICENESS = 10 };

static const double previewed[PREVIEW_ROWS] = { 1, 1.25, 1.5, 2, 3, 4 };

static bool has_passed(void *deadline_ns)
{
	return monotonic_ns() > *(const int64_t *)deadline_ns;
}

static struct preview_row preview_one(const struct task *task, struct candidate candidate,
				      double redundancy)
{
	struct inputs inputs = task->inputs;

	inputs.deadline = NULL; /* rows that were cut short could not be compared */
	inputs.redundancy = redundancy;
	candidate.redundancy = redundancy;
	candidate.moves_freely |= redundancy > 1;
	if (inputs.room_bytes && redundancy > 1 && candidate.stores > STORE_WHAT_GAINS)
		candidate.stores = STORE_ALL;
	validate_candidate(&inputs, &candidate);
	owned(proposal) proposal = propose_fresh(&inputs, candidate);

	return (struct preview_row){ redundancy, candidate.gain,
				     spans_figures(proposal->workload, proposal->map,
						   task->file_bases),
				     proposal->write_bytes };
}

static void answer(const struct task *task, struct channel *channel)
{
	struct decision decision = { 0 };

	if (task->kind == TASK_PREVIEW) {
		struct candidate candidate = select_candidate(&task->inputs);

		for (size_t i = 0; i < PREVIEW_ROWS; i++) {
			struct preview_row row = preview_one(task, candidate, previewed[i]);

			transfer(channel, row);
		}
		return;
	}
	if (task->kind == TASK_LEARN)
		decision.proposal =
			propose_fresh(&task->inputs, (struct candidate){ .redundancy = 1,
									 .stores = STORE_NOTHING });
	else
		decision = decide(&task->inputs, task->old_layout, &task->request);
	transfer_decision(channel, &decision);
}

void worker_main(void)
{
	struct channel channel = { .fd = STDIN_FILENO };
	struct task task = { 0 };
	auto_fd score_fd = open("/proc/self/oom_score_adj", O_WRONLY | O_CLOEXEC);
	auto_fd group_fd = open("/proc/self/autogroup", O_WRONLY | O_CLOEXEC);

	prctl(PR_SET_PDEATHSIG, SIGKILL);
	prctl(PR_SET_NAME, WORKER_NAME);
	/* It gives way to all else, for memory and for the processors. */
	write_fully(score_fd, "1000", 4, 0);
	setpriority(PRIO_PROCESS, 0, MAX(getpriority(PRIO_PROCESS, 0), NICENESS));
	/* Where the kernel shares the processors out by session, niceness counts only within one.
	 */
	if (setsid() > 0)
		dprintf(group_fd, "%d", NICENESS);
	heap_exit_when_exhausted(NULL, WORKER_OUT_OF_MEMORY);
	transfer_task(&channel, &task);
	if (channel.error)
		_exit(channel.error == -ENOMEM ? WORKER_OUT_OF_MEMORY : EXIT_FAILURE);
	task.inputs.search.stop =
		&(struct stop){ has_passed, &(int64_t){ monotonic_ns() + task.search_ns } };
	task.inputs.deadline =
		&(struct stop){ has_passed, &(int64_t){ monotonic_ns() + task.whole_ns } };
	channel.is_sending = true;
	answer(&task, &channel);
	/* Until then, its use of memory can still be seen. */
	channel.is_sending = false;
	transfer_bytes(&channel, &(char){ 0 }, 1);
	_exit(EXIT_SUCCESS);
}

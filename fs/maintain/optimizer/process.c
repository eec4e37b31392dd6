#include "fs/maintain/optimizer/optimizer.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "fs/maintain/optimizer/transfer.h"

/* It can touch some 20 MB in that time. */
enum { WATCH_EVERY_MS = 10 };

struct process {
	pid_t id;
	int socket_fd, statm_fd;
	const struct job *job;
	struct memory_use *memory;
};

static int start(struct process *process, struct spawner *spawner)
{
	int ends[2];

	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends))
		return -errno;
	auto_fd ours = ends[0];
	auto_fd theirs = ends[1];

	process->id = spawner_start_worker(spawner, theirs);
	if (process->id < 0)
		return process->id;
	g_autofree char *statm = g_strdup_printf("/proc/%d/statm", process->id);

	process->socket_fd = steal_fd(&ours);
	process->statm_fd = open(statm, O_RDONLY | O_CLOEXEC);
	return 0;
}

/* What is resident and no file's. RLIMIT_DATA would count what is never touched, too. */
static uint64_t memory_bytes(const struct process *process)
{
	char text[128] = "", *next;

	if (read_fully(process->statm_fd, text, sizeof(text) - 1, 0) <= 0)
		return 0;
	uint64_t resident = g_ascii_strtoull(text + strcspn(text, " "), &next, 10);

	return (resident - MIN(g_ascii_strtoull(next, NULL, 10), resident)) *
	       (uint64_t)getpagesize();
}

static int watch(void *context, short events)
{
	struct process *process = context;
	struct memory_use *memory = process->memory;
	bool is_ready;

	do {
		is_ready = poll(&(struct pollfd){ process->socket_fd, events, 0 }, 1,
				WATCH_EVERY_MS) > 0;
		uint64_t bytes = memory_bytes(process);

		memory->peak_bytes = MAX(memory->peak_bytes, bytes);
		memory_budget_charge_work(process->job->memory, bytes);
		if (stop_requested(process->job->stop))
			return -ECANCELED;
		if (bytes > memory->bound_bytes)
			return -EDQUOT;
		if (job_is_overdrawn(process->job))
			return -ENOBUFS;
	} while (!is_ready);
	return 0;
}

/* The kernel's answer to a lack of memory is SIGKILL. */
static int explain(int error, int status, struct failure *why)
{
	if (error == -ECANCELED)
		return fail(why, error, "cancelled");
	if (error == -EDQUOT)
		return fail(why, -ENOMEM,
			    "the optimizer needs more memory than optimizer_memory allows");
	if (error == -ENOBUFS)
		return fail(why, -ENOMEM,
			    "the optimizer needs more memory than the running programs leave");
	if (error == -EUCLEAN)
		return fail(why, -EIO, "the optimizer failed: its layout has an impossible value");
	if (error == -ENOMEM || (WIFSIGNALED(status) ? WTERMSIG(status) == SIGKILL
						     : WEXITSTATUS(status) == WORKER_OUT_OF_MEMORY))
		return fail(why, -ENOMEM, "the optimizer ran out of memory");
	return fail(why, -EIO, "the optimizer failed: %s",
		    WIFSIGNALED(status) ? g_strsignal(WTERMSIG(status)) : "it could not run");
}

int optimizer_run(struct spawner *spawner, const struct task *task, struct job *job,
		  struct memory_use *memory, struct answer *answer, struct failure *why)
{
	struct process process = { .job = job, .memory = memory };
	int error = job_check(job, why);

	*answer = (struct answer){ 0 };
	if (error)
		return error;
	if ((error = start(&process, spawner)))
		return fail_errno(why, error, "cannot start the optimizer");
	struct channel channel = { process.socket_fd, true, 0, watch, &process };
	struct task sent = *task;
	int status = 0;

	transfer_task(&channel, &sent);
	channel.is_sending = false;
	if (task->kind != TASK_PREVIEW)
		transfer_decision(&channel, &answer->decision);
	for (size_t i = 0; task->kind == TASK_PREVIEW && i < PREVIEW_ROWS; i++) {
		transfer(&channel, answer->rows[i]);
		job->progress->done = i + 1;
	}
	/* The signal does not change the status of a process that is already ending. */
	kill(process.id, SIGKILL);
	TEMP_FAILURE_RETRY(waitpid(process.id, &status, 0));
	memory_budget_charge_work(job->memory, 0);
	clear_fd(&process.socket_fd);
	clear_fd(&process.statm_fd);
	if (!channel.error)
		return 0;
	g_clear_pointer(&answer->decision.proposal, proposal_free);
	return explain(channel.error, status, why);
}

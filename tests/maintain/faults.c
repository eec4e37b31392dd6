#include "tests/maintain/faults.h"

#include <fcntl.h>
#include <sys/mman.h>

#include "fs/base/cleanup.h"
#include "fs/base/thread.h"

struct fault_plan *faults_attach(struct rig *rig)
{
	auto_fd fd = must(open(in_scratch(rig, "faults"), O_RDWR | O_CREAT | O_CLOEXEC, 0644));

	must(ftruncate(fd, sizeof(struct fault_plan)));
	void *plan =
		mmap(NULL, sizeof(struct fault_plan), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

	cr_assert_neq(plan, MAP_FAILED);
	rig_setenv(rig, FAULT_PLAN_VARIABLE, in_scratch(rig, "faults"));
	rig_setenv(rig, "LD_PRELOAD", BUILD_DIR "/tests/fault-library.so");
	return plan;
}

static void aim(struct fault_plan *plan, const char *folder, bool on_reads, uint32_t step,
		int error)
{
	plan->fault = FAULT_NONE;
	g_strlcpy(plan->folder, folder, sizeof(plan->folder));
	plan->on_reads = on_reads;
	plan->error = error;
	plan->step = step;
	plan->steps = 0;
}

void fault_writes(struct fault_plan *plan, const char *folder, enum fault fault, uint32_t step,
		  int error)
{
	aim(plan, folder, false, step, error);
	plan->fault = fault;
}

void fault_reads(struct fault_plan *plan, const char *folder, enum fault fault, uint32_t step,
		 int error)
{
	aim(plan, folder, true, step, error);
	plan->fault = fault;
}

unsigned count_in_log(struct rig *rig, const char *text)
{
	unsigned count = 0;

	for (const char *at = file_text(in_scratch(rig, "faults.log")); (at = strstr(at, text));
	     at++)
		count++;
	return count;
}

static void *write_command(void *context)
{
	struct running_command *command = context;
	auto_fd fd = open(command->path, O_WRONLY | O_CLOEXEC);

	command->error = fd < 0 || write(fd, command->text, strlen(command->text)) < 0 ? -errno : 0;
	command->ended = true;
	return NULL;
}

void command_start(struct running_command *command, struct rig *rig, const char *text)
{
	*command = (struct running_command){ .path = in_mount(rig, ".huddlefs/control"),
					     .text = text };
	command->thread = thread_start("command", write_command, command);
}

int command_await(struct running_command *command)
{
	pthread_join(command->thread, NULL);
	return command->error;
}

/* A mapped page goes back to the dataset as just the bytes that were changed through the mount. */
#include <fcntl.h>
#include <sys/mman.h>

#include "fs/base/cleanup.h"
#include "tests/maintain/faults.h"
#include "tests/support/sources.h"

TestSuite(write_back, .timeout = 60);

enum { PAGE = 4096 };

/* The daemon has read the dataset's page, and is held at its first write while we store. */
static void store_during_a_write_back(struct rig *rig)
{
	struct fault_plan *plan = faults_attach(rig);
	auto_fd theirs = must(open(in_dataset(rig, "file"), O_RDWR | O_CREAT, 0644));
	uint8_t found[PAGE];

	must(ftruncate(theirs, PAGE));
	rig_mount(rig, NULL);
	fault_writes(plan, rig->dataset, FAULT_HOLD, 1, 0);
	pid_t writer = fork_child();

	if (!writer) {
		uint8_t *ours = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED,
				     open(in_mount(rig, "file"), O_RDWR), 0);

		for (int i = 0; i < PAGE; i += 2)
			ours[i] = 1;
		_exit(msync(ours, PAGE, MS_SYNC) != 0);
	}
	cr_assert(within(20, fault_has_struck(plan)));
	for (int i = 1; i < PAGE; i += 2)
		must(pwrite(theirs, "\2", 1, i));
	plan->fault = FAULT_NONE;
	cr_assert_eq(await_exit(writer), 0);
	cr_assert_eq(must(pread(theirs, found, PAGE, 0)), PAGE);
	for (int i = 0; i < PAGE; i++)
		cr_assert_eq(found[i], 1 + i % 2, "byte %d", i);
}

Test(write_back, undoes_no_store_between_the_changed_bytes)
{
	auto_rig rig = rig_new();

	store_during_a_write_back(rig);
}

Test(write_back, undoes_none_on_sshfs_either)
{
	auto_rig rig = rig_new();

	mount_sshfs(rig, in_scratch(rig, "server"), rig->dataset, NULL);
	store_during_a_write_back(rig);
}

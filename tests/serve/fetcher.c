#include "fs/serve/fetcher.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/inotify.h>

#include "fs/base/cleanup.h"
#include "tests/support/rig.h"

TestSuite(fetcher, .timeout = 60);

static void assert_fetches_from_other_file(struct device device)
{
	auto_rig rig = rig_new();
	struct planner_setup setup = { .dataset = device, .store = device };
	struct manifest *manifest = manifest_empty();
	struct store store = { 0 };
	struct current current = { 0 };
	struct dataset *dataset;
	struct failure why;
	g_autofree struct plan *plan = g_new0(struct plan, 1);

	file_fill(in_dataset(rig, "read"), PAGE_BYTES, 1);
	file_fill(in_dataset(rig, "other"), PAGE_BYTES, 2);
	must(dataset_open(rig->dataset, &dataset, &why));
	file_table_add(manifest->files, &(struct file_record){ .path = "other" });
	manifest->workload->file_count = 1;
	g_free(manifest->workload->first_unit);
	manifest->workload->first_unit = g_new0(uint32_t, 2);
	owned(generation) generation = generation_new(manifest, &store, &setup, (double[1]){ 1 });
	struct fetcher *fetcher = fetcher_new(&current, &store, dataset, false);
	auto_fd being_read = must(open(in_dataset(rig, "read"), O_RDONLY));
	auto_fd watch = must(inotify_init1(IN_CLOEXEC));

	must(inotify_add_watch(watch, in_dataset(rig, "other"), IN_OPEN));
	current_switch(&current, generation);
	fetcher_configure(fetcher, &setup);
	plan->urgent.items[plan->urgent.count++] =
		(struct fetch){ .serial = 1, .size_bytes = PAGE_BYTES, .container = 0 };
	auto_slot slot = current_acquire(&current);

	fetcher_carry_out(fetcher, slot, plan, being_read);
	cr_assert_eq(poll(&(struct pollfd){ .fd = watch, .events = POLLIN }, 1, 20000), 1);
	fetcher_free(fetcher);
	dataset_close(dataset);
}

Test(fetcher, an_urgent_fetch_may_be_of_another_file_than_the_one_being_read)
{
	assert_fetches_from_other_file(HDD_DEVICE);
	assert_fetches_from_other_file(CLOUD_DEVICE);
}

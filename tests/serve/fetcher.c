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
	struct prefetch_setup setup = { .dataset = device, .store = device };
	struct manifest *manifest = manifest_empty();
	struct store store = { 0 };
	struct current current = { 0 };
	struct dataset *dataset;
	struct failure why;
	g_autofree struct plan *plan = g_new0(struct plan, 1);

	file_fill(in_dataset(rig, "read"), PAGE_BYTES, 1);
	file_fill(in_dataset(rig, "other"), PAGE_BYTES, 2);
	must(dataset_open(rig->dataset, false, &dataset, &why));
	file_table_add(manifest->files, &(struct file_record){ .path = "other" });
	manifest->units->file_count = 1;
	g_free(manifest->units->first_of_file);
	manifest->units->first_of_file = g_new0(uint32_t, 2);
	owned(service) service = service_new(generation_new(manifest, &store, (double[1]){ 1 }),
					     workload_empty(manifest->units), &setup);
	g_autoptr(GArray) rows = kept_rows_new();
	struct kept *kept = kept_new(&store, rows, (struct kept_sink){ 0 });
	struct keeper *keeper = keeper_new(dataset, kept, false);
	struct fetcher *fetcher = fetcher_new(&current, &store, keeper, NULL, false);
	struct origin *being_read = keeper_find_origin(keeper, "read", 0);
	auto_fd watch = must(inotify_init1(IN_CLOEXEC));

	must(inotify_add_watch(watch, in_dataset(rig, "other"), IN_OPEN));
	current_switch(&current, service);
	fetcher_configure(fetcher, &setup);
	plan->urgent.items[plan->urgent.count++] =
		(struct fetch){ .serial = 1, .size_bytes = PAGE_BYTES, .container = 0 };
	auto_slot slot = current_acquire(&current);

	fetcher_carry_out(fetcher, slot, plan, being_read);
	cr_assert_eq(poll(&(struct pollfd){ .fd = watch, .events = POLLIN }, 1, 20000), 1);
	fetcher_free(fetcher);
	origin_free(being_read);
	keeper_free(keeper);
	kept_free(kept);
	dataset_close(dataset);
}

Test(fetcher, an_urgent_fetch_may_be_of_another_file_than_the_one_being_read)
{
	assert_fetches_from_other_file(HDD_DEVICE);
	assert_fetches_from_other_file(CLOUD_DEVICE);
}

#include "fs/serve/io/fetcher.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/inotify.h>

#include "fs/base/cleanup.h"
#include "tests/support/rig.h"

TestSuite(fetcher, .timeout = 60);

static void load_nothing(void *context G_GNUC_UNUSED, index_row_taker *take G_GNUC_UNUSED,
			 void *taker G_GNUC_UNUSED)
{
}

static void assert_fetches_from_other_file(struct device device)
{
	auto_rig rig = rig_new();
	struct prefetch_setup setup = { .dataset = device, .store = device };
	g_autofree char *state = g_strdup(rig->state);
	struct options options = { .state = state, .stores = (char *[]){ state, NULL } };
	struct manifest *manifest = manifest_empty();
	struct layout_slots layouts = { 0 };
	struct dataset *dataset;
	struct store *store;
	g_autofree struct plan *plan = g_new0(struct plan, 1);

	file_fill(in_dataset(rig, "read"), PAGE_BYTES, 1);
	file_fill(in_dataset(rig, "other"), PAGE_BYTES, 2);
	must(dataset_open(rig->dataset, false, &dataset, NULL));
	file_list_add(manifest->files, &(struct file_record){ .path = "other" });
	manifest->units->file_count = 1;
	g_free(manifest->units->first_of_file);
	manifest->units->first_of_file = g_new0(uint32_t, 2);
	must(store_open(&options, manifest, (struct index_sink){ .load = load_nothing }, &store,
			NULL));
	must(layout_switch(
		&layouts, store,
		&(struct next_layout){ { .manifest = manifest }, NULL, &setup, (double[1]){ 1 } },
		NULL));
	struct dataset_io *io = dataset_io_new(dataset, store, 0);
	struct fetcher *fetcher = fetcher_new(&layouts, io, NULL, false);
	struct source_file *being_read = source_file_find(io, "read");
	auto_fd watch = must(inotify_init1(IN_CLOEXEC));

	must(inotify_add_watch(watch, in_dataset(rig, "other"), IN_OPEN));
	fetcher_configure(fetcher, &setup);
	plan->urgent.items[plan->urgent.count++] =
		(struct fetch){ .serial = 1, .size_bytes = PAGE_BYTES, .container = 0 };
	fetcher_carry_out(fetcher, layout_current(&layouts), plan, being_read, KEEP_FOR_READER);
	cr_assert_eq(poll(&(struct pollfd){ .fd = watch, .events = POLLIN }, 1, 20000), 1);
	fetcher_free(fetcher);
	source_file_free(being_read);
	dataset_io_free(io);
	store_free(store);
	layout_slots_clear(&layouts);
	dataset_close(dataset);
}

Test(fetcher, an_urgent_fetch_may_be_of_another_file_than_the_one_being_read)
{
	assert_fetches_from_other_file(HDD_DEVICE);
	assert_fetches_from_other_file(CLOUD_DEVICE);
}

#include "fs/serve/io/memory_budget.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "tests/memory/machine.h"

static struct options options;
static struct manifest *no_layout;
static struct store *store;
static struct dataset_io *io;
static struct memory_budget *budget;

static void load_nothing(void *context G_GNUC_UNUSED, index_row_taker *take G_GNUC_UNUSED,
			 void *taker G_GNUC_UNUSED)
{
}

static void start(void)
{
	make_machine();
	set_available(8000 * (uint64_t)MIB);
	mount_cgroup2("/");
	options.state = top;
	options.stores = g_new0(char *, 2);
	options.stores[0] = g_build_filename(top, "store", NULL);
	no_layout = manifest_empty();
	cr_assert(!store_open(&options, no_layout, (struct index_sink){ .load = load_nothing },
			      &store, NULL));
	io = dataset_io_new(NULL, store, 0);
	budget = memory_budget_new(proc, io, 0);
	memory_budget_set_ceiling(budget, 256 * MIB);
}

static void finish(void)
{
	memory_budget_free(budget);
	dataset_io_free(io);
	store_free(store);
	manifest_free(no_layout);
	g_strfreev(options.stores);
	remove_machine();
}

TestSuite(memory_budget, .init = start, .fini = finish, .timeout = 60);

static struct memory_status status_with(uint64_t available_bytes)
{
	set_available(available_bytes);
	memory_budget_follow(budget);
	return memory_budget_status(budget);
}

static void fetch_zeros(uint64_t size_bytes)
{
	auto_fd fd = open("/dev/zero", O_RDONLY);
	struct fetched_file file = { fd, .id = 1 };

	fetch_buffer_start(store->buffer, &file, range_at(0, size_bytes));
	fetch_buffer_finish(store->buffer, &file, range_at(0, size_bytes));
}

Test(memory_budget, is_the_ceiling_until_memory_is_short_and_then_half_the_room)
{
	struct memory_shares shares = memory_budget_status(budget).shares;

	cr_assert(shares.budget_bytes == 256 * MIB && !shares.page_cache_bytes);
	cr_assert(!fetch_buffer_holds(store->buffer));
	shares = status_with(800 * MIB).shares;
	cr_assert(shares.budget_bytes == 256 * MIB && shares.page_cache_bytes == 544 * MIB);
	cr_assert(fetch_buffer_holds(store->buffer));
	cr_assert_eq(status_with(100 * MIB).shares.budget_bytes, 50 * MIB);
	cr_assert_eq(status_with(0).shares.budget_bytes, LEAST_BUDGET_BYTES);
	put("proc/pressure/memory", "some avg10=50.00\n");
	cr_assert_eq(status_with(160 * MIB).shares.budget_bytes, 60 * MIB);
}

Test(memory_budget, counts_what_it_holds_as_room_and_lets_go_as_a_program_grows)
{
	status_with(64 * MIB);
	fetch_zeros(40 * MIB);
	struct memory_status status = status_with(32 * MIB);

	cr_assert(status.held_bytes == 32 * MIB && status.shares.budget_bytes == 32 * MIB);
	cr_assert_eq(status_with(0).held_bytes, 16 * MIB);
	for (int i = 0; i < 64; i++)
		status = status_with(2000 * MIB);
	cr_assert_eq(status.held_bytes, 0);
}

Test(memory_budget, fetches_give_way_to_work_and_work_to_programs)
{
	status_with(160 * MIB);
	cr_assert_eq(memory_budget_for_work(budget), 80 * MIB);
	memory_budget_charge_work(budget, 50 * MIB);
	cr_assert_eq(status_with(110 * MIB).shares.budget_bytes, 30 * MIB);
	cr_assert(!memory_budget_is_overdrawn(budget));
	status_with(40 * MIB);
	cr_assert(memory_budget_is_overdrawn(budget));
}

Test(memory_budget, remembers_the_room_that_a_reader_had_in_a_cgroup_of_its_own)
{
	put("proc/77/cgroup", "0::/job\n");
	set_cgroup2("job", "209715200", 100 * MIB);
	cr_assert_eq(status_with(8000 * (uint64_t)MIB).reading_room_bytes, 0);
	io->last_reader = 77;
	struct memory_status status = status_with(8000 * (uint64_t)MIB);

	cr_assert_eq(status.shares.budget_bytes, 256 * MIB);
	cr_assert_eq(status.shares.page_cache_bytes, 100 * MIB);
	set_cgroup2("job", "max", 0);
	cr_assert_float_eq(status_with(8000 * (uint64_t)MIB).reading_room_bytes, 100 * MIB, 2);
}

Test(memory_budget, the_dataset_keeps_its_pages_until_a_session_has_read_much_of_the_room)
{
	io->missed_bytes = 100 * MIB;
	status_with(2000 * MIB);
	cr_assert(!io->drops_pages);
	io->missed_bytes = 600 * MIB;
	status_with(2000 * MIB);
	cr_assert(io->drops_pages);
}

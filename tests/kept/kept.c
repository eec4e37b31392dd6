/* Kept bytes with a real log and catalog, and a dataset that is only a formula. */
#include <fcntl.h>

#include "tests/catalog/scratch.h"
#include "tests/support/files.h"

enum { KIB = 1024, MIB = 1024 * KIB, FILE_BYTES = 16 * MIB + 1234 };

static struct options options;
static struct store *store;
static struct manifest *no_layout;
static uint64_t room_bytes;

static void set_room(uint64_t bytes)
{
	room_bytes = bytes;
	log_set_room(store->log, &(struct log_room){ bytes, { bytes }, bytes });
}

static void reopen_kept(void)
{
	g_clear_pointer(&store, store_free);
	must(store_open(&options, no_layout, catalog_index_sink(catalog), &store, NULL));
	store_attach(store, &(struct attachment){ .manifest = no_layout });
	log_configure(store->log, &(struct log_setup){ true, HDD_DEVICE });
	log_set_memory(store->log, 64 * MIB);
	set_room(room_bytes);
}

static void start(void)
{
	make_catalog();
	options.state = folder;
	options.stores = g_new0(char *, 2);
	options.stores[0] = g_build_filename(folder, "store", NULL);
	no_layout = manifest_empty();
	room_bytes = 4 * MIB;
	reopen_kept();
}

static void finish(void)
{
	store_free(store);
	manifest_free(no_layout);
	g_strfreev(options.stores);
	remove_catalog();
}

TestSuite(kept, .init = start, .fini = finish, .timeout = 60);

struct file {
	const char *path;
	uint32_t edition; /* of its contents */
};

static struct stamp stamp_of_edition(struct file file)
{
	return (struct stamp){ 1, FILE_BYTES, file.edition, file.edition, BASIS_TIMES };
}

static struct file_status status_of_edition(struct file file)
{
	return (struct file_status){ .stat.st_mode = S_IFREG | 0644,
				     .stamp = stamp_of_edition(file) };
}

static struct store_handle open_version(struct file file)
{
	struct file_status status = status_of_edition(file);

	return store_open_file(store, file.path, &status, STORE_KEEPS);
}

static uint8_t *contents(struct file file, struct byte_range range)
{
	uint8_t *bytes = g_malloc(range.end_bytes - range.begin_bytes);
	uint32_t seed = g_str_hash(file.path) + file.edition;

	for (uint64_t at = range.begin_bytes; at < range.end_bytes; at++)
		bytes[at - range.begin_bytes] = (uint8_t)((at * 2654435761U >> 13) + seed);
	return bytes;
}

/* Returns the bytes of the range that were served, and checks them. */
static uint64_t read_kept(struct file file, struct byte_range range, bool seeks)
{
	struct store_handle handle = open_version(file);
	g_autofree uint8_t *found = g_malloc(range.end_bytes - range.begin_bytes);
	struct log_use use = { .seeks = seeks };
	uint64_t served_bytes = 0;

	while (range.begin_bytes < range.end_bytes) {
		size_t count = log_read(store->log, handle.version, range, found, &use);
		struct byte_range part = { range.begin_bytes, range.begin_bytes + count };
		g_autofree uint8_t *expected = contents(file, part);

		if (count && memcmp(found, expected, count))
			cr_assert_fail("wrong bytes in %s at %lu", file.path, range.begin_bytes);
		served_bytes += count;
		range.begin_bytes += count ?: PAGE_BYTES - range.begin_bytes % PAGE_BYTES;
	}
	store_close_file(&handle);
	return served_bytes;
}

static void keep(struct file file, struct byte_range range, enum keep_reason reason)
{
	struct store_handle handle = open_version(file);
	struct held_extent *extent;

	for (struct byte_range gap = range;
	     (extent = log_claim(store->log, handle.version, &gap, reason)); gap = range)
		log_deliver(store->log, extent,
			    g_bytes_new_take(contents(file, gap), gap.end_bytes - gap.begin_bytes));
	store_close_file(&handle);
}

static struct byte_range piece(uint32_t index)
{
	return (struct byte_range){ index * 64 * KIB, index * 64 * KIB + 16 * KIB };
}

/* Both return the share that was kept before. */
static double read_scattered(struct file file, uint32_t count, enum keep_reason reason)
{
	uint64_t served_bytes = 0;

	for (uint32_t i = 0; i < count; i++) {
		uint64_t bytes = read_kept(file, piece(i), true);

		if (!bytes) {
			keep(file, piece(i), reason);
			read_kept(file, piece(i), true);
		}
		served_bytes += bytes;
		log_drain(store->log);
	}
	return (double)served_bytes / (count * 16 * KIB);
}

static double read_through(struct file file, uint64_t size_bytes, enum keep_reason reason)
{
	uint64_t served_bytes = 0;

	for (struct byte_range step = { 0, 64 * KIB }; step.end_bytes <= size_bytes;
	     step = (struct byte_range){ step.end_bytes, step.end_bytes + 64 * KIB }) {
		uint64_t bytes = read_kept(file, step, false);

		if (!bytes) {
			keep(file, step, reason);
			read_kept(file, step, false);
		}
		served_bytes += bytes;
		log_drain(store->log);
	}
	return (double)served_bytes / (double)size_bytes;
}

static uint64_t bytes_on_disk(void)
{
	g_autoptr(GArray) files = disks_list(&store->disks, "kept-", true);
	uint64_t bytes = 0;

	for (unsigned i = 0; i < files->len; i++)
		bytes += g_array_index(files, struct segment_file, i).bytes;
	return bytes;
}

static void pin(struct file file)
{
	struct file_status status = status_of_edition(file);

	store_pin(store, file.path, &status, &(struct pinning){ PIN_ASKED, .lacks_acl = true });
}

static void remove_all(void)
{
	g_autoptr(GPtrArray) paths = store_paths(store);

	for (unsigned i = 0; i < paths->len; i++)
		store_remove(store, paths->pdata[i], true);
}

static struct byte_range random_range(GRand *random)
{
	/* Near the end, where the last page is short. */
	uint64_t begin_bytes = FILE_BYTES - 1 - g_rand_int(random) % (3 * MIB);

	return (struct byte_range){
		begin_bytes, MIN(begin_bytes + 1 + g_rand_int(random) % (200 * KIB), FILE_BYTES)
	};
}

static void trim(struct file file, struct byte_range range)
{
	struct file_record record = { file.path, .stamp = stamp_of_edition(file) };

	log_trim(store->log, &record,
		 (struct byte_range){ range.begin_bytes / PAGE_BYTES * PAGE_BYTES,
				      range.end_bytes / PAGE_BYTES * PAGE_BYTES });
}

Test(kept, no_order_of_events_gives_a_wrong_byte_or_breaks_the_room)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(19);
	struct file files[] = { { "a", 1 }, { "b/c", 1 }, { "b/d", 1 } };
	uint64_t served_bytes = 0;

	for (int step = 0; step < 3000; step++) {
		struct file *file = &files[g_rand_int(random) % G_N_ELEMENTS(files)];
		uint32_t event = g_rand_int(random) % 200;

		if (event < 90)
			keep(*file, random_range(random),
			     g_rand_int(random) % (KEEP_FOR_WARMING + 1));
		else if (event < 180)
			served_bytes += read_kept(*file, random_range(random), event % 2);
		else if (event < 190)
			trim(*file, random_range(random));
		else if (event < 192)
			file->edition++;
		else if (event < 193)
			store_remove(store, file->path, true);
		else if (event < 194)
			pin(*file);
		else if (event < 196)
			set_room((1 + g_rand_int(random) % 24) * 256 * KIB);
		else if (event < 198)
			reopen_kept();
		else
			must(store_flush(store, NULL));
		log_drain(store->log);
		cr_assert_leq(bytes_on_disk(), room_bytes, "step %d", step);
	}
	cr_assert_gt(served_bytes, 10 * MIB);
	cr_assert_eq(store->disks.errors, 0);
	remove_all();
	must(store_flush(store, NULL));
	struct log_size size = log_size(store->log);

	cr_assert_eq(size.bytes + size.dead_bytes + size.pinned_bytes + size.unread_bytes +
			     size.extent_count + bytes_on_disk(),
		     0);
}

Test(kept, a_file_that_is_read_through_takes_few_extents_and_outlives_the_mount)
{
	struct file file = { "a", 1 };

	cr_assert_eq(read_through(file, 3 * MIB, KEEP_FOR_SCAN), 0);
	reopen_kept();
	cr_assert_eq(read_through(file, 3 * MIB, KEEP_FOR_SCAN), 1);
	set_room(512 * MIB);
	read_through((struct file){ "b", 1 }, 16 * MIB, KEEP_FOR_SCAN);
	cr_assert_lt(log_size(store->log).extent_count, 48 + 8);
}

Test(kept, what_saves_least_for_each_byte_goes_first)
{
	struct file hot = { "hot", 1 }, sequential = { "sequential", 1 }, later = { "later", 1 };

	read_scattered(hot, 96, KEEP_FOR_READER);
	read_through(sequential, 2 * MIB, KEEP_FOR_SCAN);
	read_scattered(later, 96, KEEP_FOR_READER);
	cr_assert_eq(read_scattered(hot, 96, KEEP_FOR_READER), 1);
	cr_assert_eq(read_scattered(later, 96, KEEP_FOR_READER), 1);
	cr_assert_lt(read_kept(sequential, (struct byte_range){ 0, 2 * MIB }, false), MIB);
	cr_assert(log_lacked_room(store->log, "sequential"));
	cr_assert_not(log_lacked_room(store->log, "hot"));
}

Test(kept, neither_a_backup_nor_a_scan_nor_filling_pushes_out_what_is_used)
{
	struct file hot = { "hot", 1 };

	read_scattered(hot, 200, KEEP_FOR_READER);
	read_scattered((struct file){ "backup", 1 }, 250, KEEP_FOR_BACKUP);
	read_scattered((struct file){ "filled", 1 }, 250, KEEP_FOR_FILL);
	read_through((struct file){ "scan", 1 }, 16 * MIB, KEEP_FOR_SCAN);
	cr_assert_eq(read_scattered(hot, 200, KEEP_FOR_READER), 1);
}

Test(kept, what_is_no_longer_read_makes_way_in_the_end)
{
	struct file old = { "old", 1 }, new = { "new", 1 };

	for (int round = 0; round < 5; round++)
		read_scattered(old, 200, KEEP_FOR_READER);
	for (int round = 0; round < 12; round++)
		read_scattered(new, 180, KEEP_FOR_READER);
	cr_assert_gt(read_scattered(new, 180, KEEP_FOR_READER), 0.95);
}

Test(kept, warmed_bytes_go_last_when_the_room_shrinks)
{
	struct file warmed = { "warmed", 1 }, popular = { "popular", 1 };

	/* They share their segments. */
	for (uint64_t at = 0; at < MIB; at += 32 * KIB) {
		keep(warmed, range_at(at, 32 * KIB), KEEP_FOR_WARMING);
		keep(popular, range_at(at, 32 * KIB), KEEP_FOR_READER);
	}
	log_drain(store->log);
	for (int i = 0; i < 4; i++)
		cr_assert_eq(read_through(popular, MIB, KEEP_FOR_READER), 1);
	set_room(MIB + MIB / 4);
	cr_assert_eq(log_share_of(store->log, "warmed").bytes, MIB);
	set_room(MIB / 2);
	cr_assert_leq(bytes_on_disk(), MIB / 2);
}

Test(kept, pinned_bytes_stay_and_a_pin_passes_to_the_next_version)
{
	struct file pinned = { "pinned", 1 };

	pin(pinned);
	read_through(pinned, 2 * MIB, KEEP_FOR_WARMING);
	reopen_kept();
	for (uint32_t edition = 1; edition < 5; edition++)
		read_scattered((struct file){ edition % 2 ? "a" : "b", edition }, 250,
			       KEEP_FOR_READER);
	cr_assert_eq(log_size(store->log).pinned_bytes, 2 * MIB);
	cr_assert_eq(read_through(pinned, 2 * MIB, KEEP_FOR_READER), 1);
	pinned.edition++;
	cr_assert_eq(read_through(pinned, MIB, KEEP_FOR_READER), 0);
	cr_assert_eq(log_size(store->log).pinned_bytes, MIB);
}

static void swap_log_files(void)
{
	g_autoptr(GArray) files = disks_list(&store->disks, "kept-", false);
	const struct segment_file *file = (const struct segment_file *)files->data;

	cr_assert_geq(files->len, 2);
	must(renameat2(store->disks.at[0].fd, segment_name_with("kept-", file[0].id).text,
		       store->disks.at[0].fd, segment_name_with("kept-", file[1].id).text,
		       RENAME_EXCHANGE));
}

/* Every page in them is sound, and only in the wrong place. */
Test(kept, an_index_that_points_at_other_bytes_only_misses)
{
	struct file file = { "a", 1 };

	read_through(file, 2 * MIB, KEEP_FOR_READER);
	reopen_kept();
	swap_log_files();
	cr_assert_lt(read_through(file, 2 * MIB, KEEP_FOR_READER), 1);
	cr_assert_gt(store->disks.errors, 0);
	cr_assert_eq(read_through(file, 2 * MIB, KEEP_FOR_READER), 1);
}

Test(kept, no_value_in_the_index_leads_out_of_bounds)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(3);
	struct file file = { "a", 1 };

	for (int round = 0; round < 300; round++) {
		read_scattered(file, 4, KEEP_FOR_READER);
		if (round % 3 == 0)
			pin(file);
		g_clear_pointer(&store, store_free);
		g_autoptr(GArray) rows = index_rows_new();
		g_autoptr(GArray) no_amendments = index_rows_new();

		catalog_index_sink(catalog).load(catalog, index_rows_take, rows);
		struct index_row *row =
			&g_array_index(rows, struct index_row, g_rand_int(random) % rows->len);
		size_t size;
		uint8_t *bytes = g_bytes_unref_to_data(row->bytes, &size);

		bytes[SEAL_BYTES + g_rand_int(random) % (size - SEAL_BYTES)] ^=
			(uint8_t)(1 << round % 8);
		format_seal(bytes, size);
		row->bytes = g_bytes_new_take(bytes, size);
		must(catalog_index_sink(catalog).save(
			catalog,
			&(struct index_update){ .log_rows = rows, .amendments = no_amendments },
			NULL));
		reopen_kept();
		read_kept(file, (struct byte_range){ 0, MIB }, true);
		remove_all();
	}
}

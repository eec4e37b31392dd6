/* Kept bytes with a real log and catalog, and a dataset that is only a formula. */
#include <fcntl.h>

#include "fs/kept/kept.h"
#include "tests/catalog/scratch.h"
#include "tests/support/files.h"

enum { KIB = 1024, MIB = 1024 * KIB, FILE_BYTES = 16 * MIB + 1234 };

static struct options options;
static struct store *store;
static struct kept *kept;
static uint64_t room_bytes;

static void set_room(uint64_t bytes)
{
	room_bytes = bytes;
	kept_set_room(kept, &(struct kept_room){ bytes, { bytes }, bytes });
}

static void reopen_kept(void)
{
	g_clear_pointer(&kept, kept_free);
	g_autoptr(GArray) rows = catalog_load_kept(catalog);

	kept = kept_new(store, rows, catalog_kept_sink(catalog));
	kept_configure(kept, &(struct kept_setup){ true, 64 * MIB, HDD_DEVICE });
	set_room(room_bytes);
}

static void start(void)
{
	make_catalog();
	options.state = folder;
	options.stores = g_new0(char *, 2);
	options.stores[0] = g_build_filename(folder, "store", NULL);
	must(store_open(&options, NULL, &store, NULL));
	room_bytes = 4 * MIB;
	reopen_kept();
}

static void finish(void)
{
	kept_free(kept);
	store_free(store);
	g_strfreev(options.stores);
	remove_catalog();
}

TestSuite(kept, .init = start, .fini = finish, .timeout = 120);

struct file {
	const char *path;
	uint32_t edition; /* of its contents */
};

static struct kept_version *open_version(struct file file)
{
	struct file_status status = { .stat.st_mode = S_IFREG | 0644,
				      .stamp = { 1, FILE_BYTES, file.edition, file.edition, 0 } };

	return kept_open(kept, file.path, &status, KEPT_MAKE, NULL);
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
	struct kept_version *version = open_version(file);
	g_autofree uint8_t *found = g_malloc(range.end_bytes - range.begin_bytes);
	struct kept_use use = { .seeks = seeks };
	uint64_t served_bytes = 0;

	while (range.begin_bytes < range.end_bytes) {
		size_t count = kept_read(kept, version, range, found, &use);
		struct byte_range part = { range.begin_bytes, range.begin_bytes + count };
		g_autofree uint8_t *expected = contents(file, part);

		if (count && memcmp(found, expected, count))
			cr_assert_fail("wrong bytes in %s at %lu", file.path, range.begin_bytes);
		served_bytes += count;
		range.begin_bytes += count ?: PAGE_BYTES - range.begin_bytes % PAGE_BYTES;
	}
	kept_close(kept, version);
	return served_bytes;
}

static void keep(struct file file, struct byte_range range, enum kept_reason reason)
{
	struct kept_version *version = open_version(file);
	struct kept_extent *extent;

	for (struct byte_range gap = range; (extent = kept_claim(kept, version, &gap, reason));
	     gap = range)
		kept_deliver(
			kept, extent,
			g_bytes_new_take(contents(file, gap), gap.end_bytes - gap.begin_bytes));
	kept_close(kept, version);
}

static struct byte_range piece(uint32_t index)
{
	return (struct byte_range){ index * 64 * KIB, index * 64 * KIB + 16 * KIB };
}

/* Both return the share that was kept before. */
static double read_scattered(struct file file, uint32_t count, enum kept_reason reason)
{
	uint64_t served_bytes = 0;

	for (uint32_t i = 0; i < count; i++) {
		uint64_t bytes = read_kept(file, piece(i), true);

		if (!bytes) {
			keep(file, piece(i), reason);
			read_kept(file, piece(i), true);
		}
		served_bytes += bytes;
		kept_drain(kept);
	}
	return (double)served_bytes / (count * 16 * KIB);
}

static double read_through(struct file file, uint64_t size_bytes, enum kept_reason reason)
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
		kept_drain(kept);
	}
	return (double)served_bytes / (double)size_bytes;
}

static uint64_t bytes_on_disk(void)
{
	g_autoptr(GArray) files = store_list_named(store, "kept-", true);
	uint64_t bytes = 0;

	for (unsigned i = 0; i < files->len; i++)
		bytes += g_array_index(files, struct segment_file, i).bytes;
	return bytes;
}

static void pin(struct file file)
{
	struct kept_version *version = open_version(file);

	kept_pin(kept, version);
	kept_close(kept, version);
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
	struct file_record record = { file.path,
				      .stamp = { 1, FILE_BYTES, file.edition, file.edition, 0 } };

	kept_trim(kept, &record, range.begin_bytes / PAGE_BYTES * PAGE_BYTES,
		  range.end_bytes / PAGE_BYTES * PAGE_BYTES);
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
			     g_rand_int(random) % (KEPT_FOR_WARMING + 1));
		else if (event < 180)
			served_bytes += read_kept(*file, random_range(random), event % 2);
		else if (event < 190)
			trim(*file, random_range(random));
		else if (event < 192)
			file->edition++;
		else if (event < 193)
			kept_remove(kept, file->path);
		else if (event < 194)
			pin(*file);
		else if (event < 196)
			set_room((1 + g_rand_int(random) % 24) * 256 * KIB);
		else if (event < 198)
			reopen_kept();
		else
			kept_flush(kept);
		kept_drain(kept);
		cr_assert_leq(bytes_on_disk(), room_bytes, "step %d", step);
	}
	cr_assert_gt(served_bytes, 10 * MIB);
	cr_assert_eq(store->errors, 0);
	kept_remove_all(kept);
	kept_flush(kept);
	struct kept_size size = kept_size(kept);

	cr_assert_eq(size.bytes + size.dead_bytes + size.pinned_bytes + size.unread_bytes +
			     size.extent_count + bytes_on_disk(),
		     0);
}

Test(kept, a_file_that_is_read_through_takes_few_extents_and_outlives_the_mount)
{
	struct file file = { "a", 1 };

	cr_assert_eq(read_through(file, 3 * MIB, KEPT_FOR_SCAN), 0);
	reopen_kept();
	cr_assert_eq(read_through(file, 3 * MIB, KEPT_FOR_SCAN), 1);
	set_room(512 * MIB);
	read_through((struct file){ "b", 1 }, 16 * MIB, KEPT_FOR_SCAN);
	cr_assert_lt(kept_size(kept).extent_count, 48 + 8);
}

Test(kept, what_saves_least_for_each_byte_goes_first)
{
	struct file hot = { "hot", 1 }, sequential = { "sequential", 1 }, later = { "later", 1 };

	read_scattered(hot, 96, KEPT_FOR_READER);
	read_through(sequential, 2 * MIB, KEPT_FOR_SCAN);
	read_scattered(later, 96, KEPT_FOR_READER);
	cr_assert_eq(read_scattered(hot, 96, KEPT_FOR_READER), 1);
	cr_assert_eq(read_scattered(later, 96, KEPT_FOR_READER), 1);
	cr_assert_lt(read_kept(sequential, (struct byte_range){ 0, 2 * MIB }, false), MIB);
	cr_assert(kept_lacked_room(kept, "sequential"));
	cr_assert_not(kept_lacked_room(kept, "hot"));
}

Test(kept, neither_a_backup_nor_a_scan_nor_filling_pushes_out_what_is_used)
{
	struct file hot = { "hot", 1 };

	read_scattered(hot, 200, KEPT_FOR_READER);
	read_scattered((struct file){ "backup", 1 }, 250, KEPT_FOR_BACKUP);
	read_scattered((struct file){ "filled", 1 }, 250, KEPT_FOR_FILL);
	read_through((struct file){ "scan", 1 }, 16 * MIB, KEPT_FOR_SCAN);
	cr_assert_eq(read_scattered(hot, 200, KEPT_FOR_READER), 1);
}

Test(kept, what_is_no_longer_read_makes_way_in_the_end)
{
	struct file old = { "old", 1 }, new = { "new", 1 };

	for (int round = 0; round < 5; round++)
		read_scattered(old, 200, KEPT_FOR_READER);
	for (int round = 0; round < 12; round++)
		read_scattered(new, 180, KEPT_FOR_READER);
	cr_assert_gt(read_scattered(new, 180, KEPT_FOR_READER), 0.95);
}

Test(kept, pinned_bytes_stay_and_a_pin_passes_to_the_next_version)
{
	struct file pinned = { "pinned", 1 };

	pin(pinned);
	read_through(pinned, 2 * MIB, KEPT_FOR_WARMING);
	reopen_kept();
	for (uint32_t edition = 1; edition < 5; edition++)
		read_scattered((struct file){ edition % 2 ? "a" : "b", edition }, 250,
			       KEPT_FOR_READER);
	cr_assert_eq(kept_size(kept).pinned_bytes, 2 * MIB);
	cr_assert_eq(read_through(pinned, 2 * MIB, KEPT_FOR_READER), 1);
	pinned.edition++;
	cr_assert_eq(read_through(pinned, MIB, KEPT_FOR_READER), 0);
	cr_assert_eq(kept_size(kept).pinned_bytes, MIB);
}

static void swap_log_files(void)
{
	g_autoptr(GArray) files = store_list_named(store, "kept-", false);
	const struct segment_file *file = (const struct segment_file *)files->data;

	cr_assert_geq(files->len, 2);
	must(renameat2(store->disks[0].fd, segment_name_with("kept-", file[0].id).text,
		       store->disks[0].fd, segment_name_with("kept-", file[1].id).text,
		       RENAME_EXCHANGE));
}

/* Every page in them is sound, and only in the wrong place. */
Test(kept, an_index_that_points_at_other_bytes_only_misses)
{
	struct file file = { "a", 1 };

	read_through(file, 2 * MIB, KEPT_FOR_READER);
	reopen_kept();
	swap_log_files();
	cr_assert_lt(read_through(file, 2 * MIB, KEPT_FOR_READER), 1);
	cr_assert_gt(store->errors, 0);
	cr_assert_eq(read_through(file, 2 * MIB, KEPT_FOR_READER), 1);
}

Test(kept, no_value_in_the_index_leads_out_of_bounds)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(3);
	struct file file = { "a", 1 };

	for (int round = 0; round < 300; round++) {
		read_scattered(file, 4, KEPT_FOR_READER);
		g_clear_pointer(&kept, kept_free);
		g_autoptr(GArray) rows = catalog_load_kept(catalog);
		struct kept_row *row =
			&g_array_index(rows, struct kept_row, g_rand_int(random) % rows->len);
		size_t size;
		uint8_t *bytes = g_bytes_unref_to_data(row->bytes, &size);

		bytes[SEAL_BYTES + g_rand_int(random) % (size - SEAL_BYTES)] ^=
			(uint8_t)(1 << round % 8);
		format_seal(bytes, size);
		row->bytes = g_bytes_new_take(bytes, size);
		must(catalog_kept_sink(catalog).save(catalog, rows, false));
		reopen_kept();
		read_kept(file, (struct byte_range){ 0, MIB }, true);
		kept_remove_all(kept);
	}
}

#include "fs/store/generation/parts.h"

#include <criterion/criterion.h>
#include <fcntl.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "fs/store/segments/format.h"

static struct parts parts;
static struct manifest *sample;
static struct workload *sample_predictor;

static void set_up(void)
{
	char *bytes;
	size_t size;

	cr_assert(g_file_get_contents(SOURCE_DIR "/tests/fuzz/seeds/stored/manifest", &bytes, &size,
				      NULL));
	cr_assert_eq(manifest_decode(g_bytes_new_take(bytes, size), NULL, &sample,
				     &sample_predictor, NULL),
		     0);
	g_autofree char *folder = g_dir_make_tmp("huddlefs-test-XXXXXX", NULL);

	parts_init(&parts, folder, false);
}

static void tear_down(void)
{
	g_array_set_size(parts.checksums, 0);
	parts_remove_orphans(&parts);
	rmdir(parts.folder);
	parts_clear(&parts);
	manifest_free(sample);
	workload_free(sample_predictor);
}

TestSuite(parts, .init = set_up, .fini = tear_down, .timeout = 60);

static GBytes *save(void)
{
	cr_assert_eq(parts_write(&parts, sample, sample_predictor,
				 g_array_set_size(parts.checksums, 0), NULL),
		     0);
	return manifest_encode_with_parts(sample, sample_predictor, parts.checksums);
}

static int decode(GBytes *encoded)
{
	owned(manifest) manifest = NULL;
	owned(workload) predictor = NULL;

	return manifest_decode(g_bytes_ref(encoded), &parts, &manifest, &predictor, NULL);
}

static struct tables sample_tables(void)
{
	return tables_of(sample, sample_predictor, tables_count(sample, sample_predictor));
}

static struct segment_name name_of(unsigned part)
{
	return segment_name_with("part-", g_array_index(parts.checksums, uint64_t, part));
}

Test(parts, give_back_every_table)
{
	owned(manifest) manifest = NULL;
	owned(workload) predictor = NULL;

	sample->has_chances = true;
	sample->steps = (struct step_counts){ 5, 7 };
	cr_assert_eq(manifest_decode(save(), &parts, &manifest, &predictor, NULL), 0);
	struct tables found = tables_of(manifest, predictor, tables_count(manifest, predictor));
	struct tables expected = sample_tables();
	g_autoptr(GBytes) whole = manifest_encode(sample, sample_predictor);
	g_autoptr(GBytes) again = manifest_encode(manifest, predictor);

	cr_assert(g_bytes_equal(whole, again));
	for (int i = 0; i < TABLE_COUNT; i++) {
		cr_assert_gt(found.at[i].size_bytes, 0);
		cr_assert_arr_eq(found.at[i].items, expected.at[i].items,
				 expected.at[i].size_bytes);
	}
}

Test(parts, one_that_is_flipped_cut_short_or_missing_is_damage_until_it_is_saved_again)
{
	g_autoptr(GBytes) encoded = save();

	for (unsigned part = 0; part < parts.checksums->len; part++) {
		for (int damage = 0; damage < 3; damage++) {
			auto_fd fd = openat(parts.folder_fd, name_of(part).text, O_WRONLY);

			cr_assert(damage == 0 ? write(fd, "\x5a", 1) == 1
				  : damage == 1
					  ? !ftruncate(fd, 1)
					  : !unlinkat(parts.folder_fd, name_of(part).text, 0));
			clear_fd(&fd);
			cr_assert_eq(decode(encoded), -EUCLEAN, "part %u, damage %d", part, damage);
			g_bytes_unref(save());
			cr_assert_eq(decode(encoded), 0);
		}
	}
}

Test(parts, only_those_that_changed_are_written_and_the_old_ones_go)
{
	struct stat before[TABLE_COUNT], after;
	int written_count = 0;

	g_bytes_unref(save());
	cr_assert_eq(parts.checksums->len, TABLE_COUNT);
	for (unsigned part = 0; part < TABLE_COUNT; part++) {
		cr_assert_eq(utimensat(parts.folder_fd, name_of(part).text,
				       (struct timespec[]){ { 1, 0 }, { 1, 0 } }, 0),
			     0);
		cr_assert_eq(fstatat(parts.folder_fd, name_of(part).text, &before[part], 0), 0);
	}
	struct segment_name old_checksums = name_of(2);

	sample->checksums[0]++;
	g_bytes_unref(save());
	parts_remove_orphans(&parts);
	for (unsigned part = 0; part < TABLE_COUNT; part++) {
		cr_assert_eq(fstatat(parts.folder_fd, name_of(part).text, &after, 0), 0);
		written_count += after.st_mtime != before[part].st_mtime;
	}
	cr_assert_eq(written_count, 1);
	cr_assert_eq(faccessat(parts.folder_fd, old_checksums.text, F_OK, 0), -1);
}

/* Any bits at all are a checksum, and all but zeros are chances. The last bound of a list gives the
 * length of a table, so that is tried with the counts. */
Test(parts, an_impossible_value_in_any_table_is_refused_under_right_checksums)
{
	struct tables tables = sample_tables();

	for (const struct table_bytes *table = tables.at; table < tables.at + TABLE_COUNT;
	     table++) {
		uint32_t *words = (uint32_t *)table->items;
		bool gives_length = words == sample_predictor->first_read ||
				    words == sample_predictor->first_successor;

		if (table->items == sample->checksums || table->items == sample_predictor->chance)
			continue;
		for (size_t i = 0; i < table->size_bytes / sizeof(*words) - gives_length; i++) {
			uint32_t right = words[i];

			words[i] = UINT32_MAX;
			g_autoptr(GBytes) encoded = save();

			cr_assert_eq(decode(encoded), -EUCLEAN, "table %td, word %zu",
				     table - tables.at, i);
			words[i] = right;
		}
	}
}

Test(parts, an_index_that_is_in_bounds_but_wrong_is_refused)
{
	uint32_t *words[] = { sample->map->copies_of, sample_predictor->users,
			      &sample->map->copies[1].offset_bytes };

	for (size_t i = 0; i < G_N_ELEMENTS(words); i++) {
		uint32_t right = *words[i];

		*words[i] = !right;
		g_autoptr(GBytes) encoded = save();

		cr_assert_eq(decode(encoded), -EUCLEAN, "word %zu", i);
		*words[i] = right;
	}
}

Test(parts, counts_that_do_not_fit_them_are_refused)
{
	uint32_t *counts[] = {
		&sample->units->count, &sample->map->copy_count,
		&sample_predictor->first_read[sample_predictor->requirement_count],
		&sample_predictor->first_successor[sample_predictor->requirement_count]
	};

	g_bytes_unref(save());
	g_autoptr(GArray) saved = g_array_copy(parts.checksums);

	for (size_t i = 0; i < 2 * G_N_ELEMENTS(counts); i++) {
		uint32_t right = *counts[i / 2];

		*counts[i / 2] = i % 2 ? right + 1 : UINT32_MAX;
		g_autoptr(GBytes) encoded =
			manifest_encode_with_parts(sample, sample_predictor, saved);

		cr_assert_eq(decode(encoded), -EUCLEAN, "count %zu", i / 2);
		*counts[i / 2] = right;
	}
}

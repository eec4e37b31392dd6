#include "fs/store/generation/manifest.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <math.h>

#include "fs/store/segments/format.h"

static char *bytes;
static size_t size;

/* It has three files in two folders, and three requirements. */
static void load_sample(void)
{
	cr_assert(g_file_get_contents(SOURCE_DIR "/tests/fuzz/seeds/stored/manifest", &bytes, &size,
				      NULL));
}

static void free_sample(void)
{
	g_free(bytes);
}

TestSuite(manifest, .init = load_sample, .fini = free_sample);

static int decode(const void *data, size_t length)
{
	owned(manifest) manifest = NULL;
	owned(workload) predictor = NULL;

	return manifest_decode(g_bytes_new_static(data, length), NULL, &manifest, &predictor, NULL);
}

Test(manifest, is_encoded_as_it_was_decoded)
{
	owned(manifest) manifest = NULL;
	owned(workload) predictor = NULL;

	cr_assert_eq(
		manifest_decode(g_bytes_new_static(bytes, size), NULL, &manifest, &predictor, NULL),
		0);
	cr_assert_eq(predictor->requirement_count, 3);
	cr_assert_eq(file_list_at(manifest->files, file_list_find(manifest->files, "sub/b"))
			     ->stamp.size_bytes,
		     9000);
	g_autoptr(GBytes) again = manifest_encode(manifest, predictor);

	cr_assert(g_bytes_get_size(again) == size &&
		  !memcmp(g_bytes_get_data(again, NULL), bytes, size));
}

static void set_preload(struct store_map *map, struct copy_run first, struct copy_run second)
{
	map->preload = g_memdup2((struct copy_run[]){ first, second }, 2 * sizeof(first));
	map->preload_count = 2;
}

#define RUN(first, end) ((struct copy_run){ first, end })

Test(manifest, takes_format_2_only_for_a_preload_set)
{
	owned(manifest) manifest = NULL;
	owned(workload) predictor = NULL;
	owned(manifest) again = NULL;
	owned(workload) its_predictor = NULL;

	cr_assert_eq(bytes[SEAL_BYTES], 1);
	cr_assert_eq(
		manifest_decode(g_bytes_new_static(bytes, size), NULL, &manifest, &predictor, NULL),
		0);
	set_preload(manifest->map, RUN(0, 1), RUN(2, 3));
	g_autoptr(GBytes) encoded = manifest_encode(manifest, predictor);
	const char *data = g_bytes_get_data(encoded, NULL);

	cr_assert_eq(data[SEAL_BYTES], 2);
	cr_assert_eq(manifest_decode(g_bytes_ref(encoded), NULL, &again, &its_predictor, NULL), 0);
	cr_assert_eq(again->map->preload_count, 2);
	cr_assert_arr_eq(again->map->preload, manifest->map->preload, 2 * sizeof(struct copy_run));
}

Test(manifest, keeps_chances_and_steps_in_format_4)
{
	owned(manifest) manifest = NULL;
	owned(manifest) again = NULL;
	owned(workload) predictor = NULL;
	owned(workload) its_predictor = NULL;

	cr_assert_eq(
		manifest_decode(g_bytes_new_static(bytes, size), NULL, &manifest, &predictor, NULL),
		0);
	cr_assert_eq(predictor->chance[1], CERTAIN);
	manifest->has_chances = true;
	manifest->steps = (struct step_counts){ 5, 7 };
	predictor->chance[1] = 9;
	cr_assert_eq(manifest_decode(manifest_encode(manifest, predictor), NULL, &again,
				     &its_predictor, NULL),
		     0);
	cr_assert(again->steps.moves == 5 && again->steps.copies == 7 &&
		  its_predictor->chance[1] == 9);
}

Test(manifest, any_flipped_byte_and_any_lost_end_is_damage)
{
	for (size_t i = 0; i < size; i++) {
		bytes[i] ^= 4;
		cr_assert_eq(decode(bytes, size), -EUCLEAN, "byte %zu", i);
		bytes[i] ^= 4;
	}
	for (size_t length = size; length--;) {
		if (length >= SEAL_BYTES)
			format_seal((uint8_t *)bytes, length);
		cr_assert_eq(decode(bytes, length), -EUCLEAN, "%zu bytes", length);
	}
}

#define assert_refused(change)                                                                   \
	do {                                                                                     \
		owned(manifest) m = NULL;                                                        \
		owned(workload) predictor = NULL;                                                \
		cr_assert_eq(manifest_decode(g_bytes_new_static(bytes, size), NULL, &m,          \
					     &predictor, NULL),                                  \
			     0);                                                                 \
		change;                                                                          \
		g_autoptr(GBytes) changed = manifest_encode(m, predictor);                       \
		cr_assert_eq(decode(g_bytes_get_data(changed, NULL), g_bytes_get_size(changed)), \
			     -EUCLEAN, #change);                                                 \
	} while (0)

Test(manifest, impossible_values_are_refused_under_a_right_checksum)
{
	assert_refused(m->number = 0);
	assert_refused(m->redundancy = NAN);
	assert_refused(file_list_at(m->files, 1)->path = "../secret");
	assert_refused(file_list_at(m->files, 1)->path = "sub/b");
	assert_refused(file_list_at(m->files, 1)->stamp.size_bytes = 1);
	assert_refused(m->units->at[0].size_bytes = 2 * MAX_UNIT_BYTES);
	assert_refused(m->units->at[0].file = 99);
	assert_refused(m->units->at[1].offset_bytes = 0);
	assert_refused(predictor->weight[0] = -1);
	assert_refused((m->has_chances = true, predictor->chance[0] = 0));
	assert_refused(predictor->reads[0] = m->units->count);
	assert_refused(predictor->successors[0].requirement = 3);
	assert_refused(m->map->copies[0].unit = NONE);
	assert_refused(m->map->first_in_segment[1]++);
	assert_refused(m->segments[0].replica_count = 0);
	assert_refused(set_preload(m->map, RUN(0, 1), RUN(2, 2)));
	assert_refused(set_preload(m->map, RUN(0, 2), RUN(1, 3)));
	assert_refused(set_preload(m->map, RUN(0, 1), RUN(1, m->map->copy_count + 1)));
}

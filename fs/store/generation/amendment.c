#include "fs/store/generation/amendment.h"

#include "fs/store/segments/format.h"

/* An amendment says that these very checksums are right or wrong, and nothing of any others. */
static uint64_t digest_units(const struct manifest *manifest, uint32_t file)
{
	const struct unit_table *units = manifest->units;
	uint64_t digest = 0;

	for (uint32_t u = units->first_of_file[file]; u < units->first_of_file[file + 1]; u++) {
		uint64_t fields[] = { htole64(digest), htole64(units->at[u].offset_bytes),
				      htole64(manifest->checksums[u]) };

		digest = checksum_of(fields, sizeof(fields));
	}
	return digest;
}

static uint32_t count_units(const struct manifest *manifest, uint32_t file)
{
	return manifest->units->first_of_file[file + 1] - manifest->units->first_of_file[file];
}

void amendment_encode(const struct manifest *manifest, uint32_t file,
		      const struct file_record *record, const uint8_t *states, GArray *rows)
{
	GByteArray *out = format_begin(AMENDMENT_MAGIC, AMENDMENT_FORMAT);

	put_u32(out, file);
	put_u64(out, digest_units(manifest, file));
	file_record_put(out, record, true);
	put_bytes(out, states, count_units(manifest, file));
	index_rows_add(rows, file, out);
}

char *amendment_decode(const struct manifest *manifest, uint32_t file, GBytes *bytes,
		       struct file_record *record, uint8_t *states)
{
	struct cursor cursor = { g_bytes_get_data(bytes, NULL), g_bytes_get_size(bytes), false };

	if (format_take_start(&cursor, AMENDMENT_MAGIC, AMENDMENT_FORMAT) < 0 ||
	    take_u32(&cursor) != file || take_u64(&cursor) != digest_units(manifest, file))
		return NULL;
	g_autofree char *path = file_record_take(&cursor, true, record);

	if (!path || record->is_void || cursor.overrun ||
	    cursor.left != count_units(manifest, file))
		return NULL;
	const struct unit *units = manifest->units->at + manifest->units->first_of_file[file];

	for (uint32_t i = 0; i < cursor.left; i++)
		if (cursor.next[i] > UNIT_DEAD ||
		    (cursor.next[i] == UNIT_VALID &&
		     !unit_lies_in(&units[i], record->stamp.size_bytes)))
			return NULL;
	memcpy(states, cursor.next, cursor.left);
	return g_steal_pointer(&path);
}

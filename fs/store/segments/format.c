#include "fs/store/segments/format.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "fs/base/io.h"

GByteArray *format_begin(const char *magic, uint32_t format)
{
	GByteArray *out = g_byte_array_new();

	put_bytes(out, magic, MAGIC_BYTES);
	put_u64(out, 0);
	put_u32(out, format);
	return out;
}

void format_seal(uint8_t *bytes, size_t size)
{
	uint64_t checksum = htole64(checksum_of(bytes + SEAL_BYTES, size - SEAL_BYTES));

	memcpy(bytes + MAGIC_BYTES, &checksum, sizeof(checksum));
}

int format_take_start(struct cursor *cursor, const char *magic, uint32_t newest)
{
	const void *found = take_bytes(cursor, MAGIC_BYTES);
	uint64_t checksum = take_u64(cursor);

	if (!found || cursor->overrun || memcmp(found, magic, MAGIC_BYTES) ||
	    checksum != checksum_of(cursor->next, cursor->left))
		return -EUCLEAN;
	uint32_t format = take_u32(cursor);

	if (format > newest)
		return -EPROTO;
	return format ? (int)format : -EUCLEAN;
}

uint64_t segment_new_id(void)
{
	return (uint64_t)g_random_int() << 32 | g_random_int();
}

struct segment_name segment_name_with(const char *prefix, uint64_t id)
{
	uint64_t stored = htole64(id);
	struct segment_name name;

	snprintf(name.text, sizeof(name.text), "%s%016" PRIx64 "-%08" PRIx32, prefix, id,
		 (uint32_t)checksum_of(&stored, sizeof(stored)));
	return name;
}

bool segment_parse_name(const char *prefix, const char *name, uint64_t *id)
{
	if (!g_str_has_prefix(name, prefix))
		return false;
	*id = g_ascii_strtoull(name + strlen(prefix), NULL, 16);
	return !strcmp(name, segment_name_with(prefix, *id).text);
}

void segment_encode_header(const struct segment_header *header, uint8_t block[SEGMENT_HEADER_BYTES])
{
	g_autoptr(GByteArray) fields = format_begin(SEGMENT_MAGIC, SEGMENT_FORMAT);

	put_u64(fields, header->id);
	put_u64(fields, header->payload_bytes);
	memset(block, 0, SEGMENT_HEADER_BYTES);
	memcpy(block, fields->data, fields->len);
	format_seal(block, SEGMENT_HEADER_BYTES);
}

int segment_decode_header(const void *data, size_t size, struct segment_header *header)
{
	struct cursor cursor = { data, SEGMENT_HEADER_BYTES, false };
	int format = size < SEGMENT_HEADER_BYTES
			     ? -EUCLEAN
			     : format_take_start(&cursor, SEGMENT_MAGIC, SEGMENT_FORMAT);

	if (format < 0)
		return format;
	header->id = take_u64(&cursor);
	header->payload_bytes = take_u64(&cursor);
	return 0;
}

int segment_read_header(int fd, struct segment_header *header)
{
	uint8_t block[SEGMENT_HEADER_BYTES];
	ssize_t count = read_fully(fd, block, sizeof(block), 0);

	return count < 0 ? (int)count : segment_decode_header(block, (size_t)count, header);
}

static void row_clear(void *row)
{
	g_bytes_unref(((struct index_row *)row)->bytes);
}

GArray *index_rows_new(void)
{
	GArray *rows = g_array_new(FALSE, FALSE, sizeof(struct index_row));

	g_array_set_clear_func(rows, row_clear);
	return rows;
}

void index_rows_add(GArray *rows, uint64_t id, GByteArray *record)
{
	if (record)
		format_seal(record->data, record->len);
	struct index_row row = { id, record ? g_byte_array_free_to_bytes(record) : NULL };

	g_array_append_val(rows, row);
}

void index_rows_take(void *rows, uint64_t id, const void *bytes, size_t size_bytes)
{
	g_array_append_vals(rows, &(struct index_row){ id, g_bytes_new(bytes, size_bytes) }, 1);
}

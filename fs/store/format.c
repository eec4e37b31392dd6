#include "fs/store/format.h"

#include <errno.h>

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

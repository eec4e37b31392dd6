/* Little-endian numbers in stored formats. */
#pragma once

#include <endian.h>
#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

static inline void put_bytes(GByteArray *out, const void *data, size_t size)
{
	g_byte_array_append(out, data, (guint)size);
}

static inline void put_u32(GByteArray *out, uint32_t value)
{
	value = htole32(value);
	put_bytes(out, &value, sizeof(value));
}

static inline void put_u64(GByteArray *out, uint64_t value)
{
	value = htole64(value);
	put_bytes(out, &value, sizeof(value));
}

static inline void put_text(GByteArray *out, const char *text)
{
	put_u32(out, (uint32_t)strlen(text));
	put_bytes(out, text, strlen(text));
}

/* IEEE 754 single precision. */
static inline void put_float(GByteArray *out, float value)
{
	uint32_t bits;

	memcpy(&bits, &value, sizeof(bits));
	put_u32(out, bits);
}

/* Reading past the end gives zeros and sets `overrun`, so that one check can follow many reads. */
struct cursor {
	const uint8_t *next;
	size_t left;
	bool overrun;
};

/* Returns NULL on an overrun. */
static inline const void *take_bytes(struct cursor *cursor, size_t size)
{
	const void *data = cursor->next;

	if (size > cursor->left) {
		cursor->overrun = true;
		return NULL;
	}
	cursor->next += size;
	cursor->left -= size;
	return data;
}

static inline void take_into(struct cursor *cursor, void *value, size_t size)
{
	const void *data = take_bytes(cursor, size);

	if (data)
		memcpy(value, data, size);
}

static inline uint32_t take_u32(struct cursor *cursor)
{
	uint32_t value = 0;

	take_into(cursor, &value, sizeof(value));
	return le32toh(value);
}

static inline uint64_t take_u64(struct cursor *cursor)
{
	uint64_t value = 0;

	take_into(cursor, &value, sizeof(value));
	return le64toh(value);
}

static inline float take_float(struct cursor *cursor)
{
	uint32_t bits = take_u32(cursor);
	float value;

	memcpy(&value, &bits, sizeof(value));
	return value;
}

/* Reads the length of a list, and refuses one that the remaining bytes could not hold. */
static inline uint32_t take_count(struct cursor *cursor, size_t min_item_bytes)
{
	uint32_t count = take_u32(cursor);

	if (count <= cursor->left / min_item_bytes)
		return count;
	cursor->overrun = true;
	return 0;
}

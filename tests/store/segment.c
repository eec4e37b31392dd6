#include "fs/store/segments/format.h"

#include <criterion/criterion.h>
#include <errno.h>

Test(segment, only_its_own_spelling_of_a_name_is_taken)
{
	struct segment_name name = segment_name(0xabc);
	uint64_t id;

	cr_assert(segment_parse_name(SEGMENT_NAME_PREFIX, name.text, &id) && id == 0xabc);
	for (size_t i = 0; i <= strlen(name.text); i++) {
		struct segment_name other = { "" };

		g_strlcpy(other.text, name.text, sizeof(other.text));
		other.text[i] = name.text[i] == '1' ? '2' : '1';
		cr_assert_not(segment_parse_name(SEGMENT_NAME_PREFIX, other.text, &id), "%s",
			      other.text);
	}
}

Test(segment, a_header_comes_back_and_any_damage_is_not_taken_for_a_newer_format)
{
	uint8_t block[SEGMENT_HEADER_BYTES];
	struct segment_header header;

	segment_encode_header(&(struct segment_header){ UINT64_MAX - 1, 12345 }, block);
	cr_assert_eq(segment_decode_header(block, sizeof(block), &header), 0);
	cr_assert(header.id == UINT64_MAX - 1 && header.payload_bytes == 12345);
	cr_assert_eq(segment_decode_header(block, sizeof(block) - 1, &header), -EUCLEAN);
	for (size_t i = 0; i < sizeof(block); i += i < 40 ? 1 : 97) {
		block[i] ^= 2;
		cr_assert_eq(segment_decode_header(block, sizeof(block), &header), -EUCLEAN);
		block[i] ^= 2;
	}
	block[SEAL_BYTES] = SEGMENT_FORMAT + 1;
	format_seal(block, sizeof(block));
	cr_assert_eq(segment_decode_header(block, sizeof(block), &header), -EPROTO);
}

#include "fs/store/log/pages.h"

#include <errno.h>

#include "fs/base/io.h"

/* Small enough for the stack, and for the processor's cache. */
enum { STEP_BYTES = 32 * PAGE_BYTES, STEP_LOG_BYTES = 32 * (PAGE_BYTES + PAGE_CHECKSUM_BYTES) };

static uint64_t page_checksum(const struct log_pages *pages, uint32_t at, const uint8_t *page,
			      uint32_t size_bytes)
{
	uint64_t origin[] = { htole64(pages->version_id), htole64(pages->offset_bytes + at),
			      htole64(checksum_of(page, size_bytes)) };

	return htole64(checksum_of(origin, sizeof(origin)));
}

int log_write_pages(int fd, const struct log_pages *pages, const uint8_t *bytes)
{
	uint8_t step[STEP_LOG_BYTES];
	int error = 0;

	for (uint32_t first = 0; !error && first < pages->size_bytes; first += STEP_BYTES) {
		uint32_t end = MIN(first + STEP_BYTES, pages->size_bytes);
		uint8_t *next = step;

		for (uint32_t at = first; at < end; at += PAGE_BYTES) {
			uint32_t size_bytes = MIN(end - at, PAGE_BYTES);
			uint64_t checksum = page_checksum(pages, at, bytes + at, size_bytes);

			next = mempcpy(next, bytes + at, size_bytes);
			next = mempcpy(next, &checksum, sizeof(checksum));
		}
		error = write_fully(fd, step, (size_t)(next - step),
				    pages->position + log_bytes(first));
	}
	return error;
}

int log_read_pages(struct segment *segment, const struct log_pages *pages, uint8_t *into)
{
	uint8_t step[STEP_LOG_BYTES];

	for (uint32_t first = 0; first < pages->size_bytes; first += STEP_BYTES) {
		uint32_t end = MIN(first + STEP_BYTES, pages->size_bytes);
		int error = segment_read(
			segment, NULL, step,
			range_at(pages->position + log_bytes(first), log_bytes(end - first)), NULL);

		if (error)
			return error;
		for (uint32_t at = first; at < end; at += PAGE_BYTES) {
			const uint8_t *page = step + log_bytes(at - first);
			uint32_t size_bytes = MIN(end - at, PAGE_BYTES);
			uint64_t checksum = page_checksum(pages, at, page, size_bytes);

			if (memcmp(page + size_bytes, &checksum, sizeof(checksum)))
				return -EUCLEAN;
			memcpy(into + at, page, size_bytes);
		}
	}
	return 0;
}

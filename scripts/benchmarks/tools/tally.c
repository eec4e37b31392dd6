#include "scripts/benchmarks/tools/tally.h"

#include <inttypes.h>
#include <stdio.h>
#include <xxhash.h>

#include "fs/base/clock.h"

void tally_read(struct tally *tally, const void *data, size_t size, int64_t wait_ns)
{
	tally->reads++;
	tally->bytes += size;
	tally->checksum = XXH3_64bits_withSeed(data, size, tally->checksum);
	tally->frame_wait_ns += wait_ns;
}

void tally_end_frame(struct tally *tally, GArray *waits_ns)
{
	g_array_append_val(waits_ns, tally->frame_wait_ns);
	tally->frame_wait_ns = 0;
}

static int compare_waits(const void *a, const void *b)
{
	int64_t left = *(const int64_t *)a, right = *(const int64_t *)b;

	return (left > right) - (left < right);
}

static double wait_ms(GArray *waits_ns, size_t index)
{
	return (double)g_array_index(waits_ns, int64_t, index) / NS_PER_MS;
}

void tally_print(const struct tally *tally, GArray *waits_ns)
{
	size_t last = waits_ns->len - 1;
	double total_ms = 0;

	g_array_sort(waits_ns, compare_waits);
	for (size_t i = 0; i <= last; i++)
		total_ms += wait_ms(waits_ns, i);
	printf("reads=%" PRIu64 " bytes=%" PRIu64
	       " wait_ms=%.2f frame_p95_ms=%.2f frame_max_ms=%.2f\n",
	       tally->reads, tally->bytes, total_ms, wait_ms(waits_ns, last * 95 / 100),
	       wait_ms(waits_ns, last));
	printf("%016" PRIx64 "\n", tally->checksum);
}

#include "scripts/benchmarks/tools/tool.h"

#include <err.h>
#include <inttypes.h>
#include <stdio.h>

uint64_t parse_number(const char *what, const char *text, uint64_t least, uint64_t most)
{
	guint64 number;

	if (!g_ascii_string_to_unsigned(text, 10, least, most, &number, NULL))
		errx(2, "%s must be a whole number from %" PRIu64 " to %" PRIu64 ", not '%s'", what,
		     least, most, text);
	return number;
}

void exit_with_usage(const char *usage)
{
	fputs(usage, stderr);
	exit(2);
}

int finish_output(void)
{
	if (fflush(stdout) || ferror(stdout))
		err(1, "standard output");
	return 0;
}

GRand *random_new(uint32_t seed)
{
	return g_rand_new_with_seed_array(&seed, 1);
}

double random_fraction(GRand *random)
{
	uint64_t high = g_rand_int(random) >> 5, low = g_rand_int(random) >> 6;

	return (double)(high << 26 | low) * 0x1p-53;
}

uint32_t random_below(GRand *random, uint32_t bound)
{
	uint32_t draw;

	do
		draw = g_rand_int(random) >> (32 - g_bit_storage(bound));
	while (draw >= bound);
	return draw;
}

uint32_t random_zipf(GRand *random, uint32_t count)
{
	double total = 0, sum = 0;

	for (uint32_t rank = 0; rank < count; rank++)
		total += 1.0 / (rank + 1);
	double draw = random_fraction(random) * total;

	for (uint32_t rank = 0; rank + 1 < count; rank++) {
		sum += 1.0 / (rank + 1);
		if (draw < sum)
			return rank;
	}
	return count - 1;
}

void fill_with_noise(void *buffer, size_t size, uint64_t *state)
{
	uint64_t *words = buffer;

	for (size_t i = 0; i < size / sizeof(*words); i++) {
		*state = *state * 6364136223846793005U + 1442695040888963407U;
		words[i] = *state ^ *state >> 32;
	}
}

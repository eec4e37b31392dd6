#include "optimizer/search.h"

#include <pthread.h>

#define DIGIT_BITS 11
#define DIGIT_VALUES (1U << DIGIT_BITS)
#define FEW_KEYS 64

struct call {
	search_job *job;
	void *argument;
	struct search search;
};

static void *run_call(void *argument)
{
	struct call *call = argument;

	call->job(call->argument, &call->search);
	return NULL;
}

void search_both(const struct search *search, search_job *job, void *first, void *second)
{
	struct call call = { job, second, { search->stop, search->threads / 2 } };
	struct search rest = { search->stop, search->threads - call.search.threads };
	pthread_t thread;

	if (!call.search.threads || pthread_create(&thread, NULL, run_call, &call)) {
		job(first, search);
		job(second, search);
		return;
	}
	job(first, &rest);
	pthread_join(thread, NULL);
}

uint32_t *numbers_below(uint32_t count)
{
	uint32_t *numbers = g_new(uint32_t, count);

	for (uint32_t i = 0; i < count; i++)
		numbers[i] = i;
	return numbers;
}

static void sort_by_digit(const uint64_t *from, uint64_t *to, uint32_t count, unsigned int shift)
{
	uint32_t start[DIGIT_VALUES + 1] = { 0 };

	for (uint32_t i = 0; i < count; i++)
		start[(from[i] >> shift) % DIGIT_VALUES + 1]++;
	counts_to_bounds(start, DIGIT_VALUES);
	for (uint32_t i = 0; i < count; i++)
		to[start[(from[i] >> shift) % DIGIT_VALUES]++] = from[i];
}

/* A radix sort, on keys that are scaled to 32 bits and packed above their indexes. */
uint32_t *sorted_by_key(const double *key, uint32_t count)
{
	uint32_t *order = g_new(uint32_t, count);

	if (count <= FEW_KEYS) { /* by insertion */
		for (uint32_t i = 0; i < count; i++) {
			uint32_t at = i;

			for (; at && key[order[at - 1]] > key[i]; at--)
				order[at] = order[at - 1];
			order[at] = i;
		}
		return order;
	}

	g_autofree uint64_t *packed = g_new(uint64_t, count);
	g_autofree uint64_t *spare = g_new(uint64_t, count);
	double low = key[0];
	double high = key[0];

	for (uint32_t i = 0; i < count; i++) {
		low = MIN(low, key[i]);
		high = MAX(high, key[i]);
	}

	double scale = high > low ? (UINT32_MAX - 1) / (high - low) : 0;

	for (uint32_t i = 0; i < count; i++)
		packed[i] = (uint64_t)(uint32_t)((key[i] - low) * scale) << 32 | i;
	sort_by_digit(packed, spare, count, 32);
	sort_by_digit(spare, packed, count, 32 + DIGIT_BITS);
	sort_by_digit(packed, spare, count, 32 + 2 * DIGIT_BITS);
	for (uint32_t i = 0; i < count; i++)
		order[i] = (uint32_t)spare[i];
	return order;
}

/* Where a requirement lies in the dataset and in the store, and the figures that follow. */
#pragma once

#include "optimizer/model/figures.h"
#include "optimizer/model/store_map.h"
#include "optimizer/model/workload.h"

/* A gap that the kernel's read-ahead would not cover counts as a seek. */
enum { SEEK_GAP_BYTES = 128 * 1024 };

/* A unit, with the dataset's files or the store's segments taken end to end. */
struct stretch {
	uint64_t begin_bytes;
	uint32_t size_bytes;
	uint32_t index; /* of the copy in the store, or of the unit in the dataset */
};

/* One thread at a time. Borrows its arguments. */
struct spans {
	const struct workload *workload;
	const struct store_map *map;
	const uint64_t *file_base_bytes;
	uint64_t *segment_base_bytes;
	struct copy_choice *among_stored, *among_all;

	/* From spans_locate(); struct stretch, in order: */
	GArray *before;	  /* the requirement in the dataset */
	GArray *in_store; /* the copies that give it the fewest seeks */
	GArray *left_out; /* the rest, which the store lacks or has in a much worse order */
};

/* `file_base_bytes` may be NULL if only `in_store` is wanted. */
struct spans *spans_new(const struct workload *workload, const struct store_map *map,
			const uint64_t *file_base_bytes);
void spans_free(struct spans *spans);
DEFINE_OWNED(spans)

void spans_locate(struct spans *spans, uint32_t requirement);

uint64_t stretches_span_bytes(const GArray *stretches);

/* The located requirement's span in the store, plus that of the rest of it in the dataset. */
uint64_t spans_after_bytes(const struct spans *spans);

/* `known` has the figures of the first `known_count` requirements. */
struct figures spans_add_figures(struct spans *spans, struct figures known, uint32_t known_count);

static inline struct figures spans_figures(const struct workload *workload,
					   const struct store_map *map,
					   const uint64_t *file_base_bytes)
{
	owned(spans) spans = spans_new(workload, map, file_base_bytes);

	return spans_add_figures(spans, (struct figures){ 0 }, 0);
}

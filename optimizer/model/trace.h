/* What programs read, in order. A requirement is stored once, however often it is read; each
 * reading of it is a visit. Weights and successors are derived from the visits. */
#pragma once

#include <glib.h>
#include <stdint.h>

#include "optimizer/arrays.h"

enum { PAGE_BYTES = 4096, MAX_REPEATS = 65535 };

/* Bounds on one extent, which keep all byte arithmetic far from overflow. */
#define MAX_EXTENT_PAGES (UINT32_C(1) << 14)
#define MAX_FILE_PAGES (UINT64_C(1) << 50)

struct extent {
	uint64_t first_page;
	uint32_t page_count; /* at least 1 */
	uint32_t file;
};

static inline uint64_t extent_begin(const struct extent *extent)
{
	return extent->first_page * PAGE_BYTES;
}

static inline uint64_t extent_end(const struct extent *extent)
{
	return (extent->first_page + extent->page_count) * PAGE_BYTES;
}

struct visit {
	int64_t time_s; /* real time */
	uint32_t requirement;
	uint32_t stream;   /* the visits of one stream follow one another */
	uint32_t pause_us; /* the reader's own time before the first read */
	uint32_t think_us; /* and between the reads */
	/* Earlier visits that it stands for, at most MAX_REPEATS: see summary.h. */
	uint32_t repeats;
};

struct trace {
	GArray *extents; /* struct extent */
	GArray *first;	 /* uint32_t: where each requirement's extents begin, then their total */
	GArray *visits;	 /* struct visit, oldest first */
};

void trace_init(struct trace *trace);
void trace_clear(struct trace *trace);

/* Initializes `copy` with the latest visits, and only the requirements that they have. */
void trace_copy_latest(struct trace *copy, const struct trace *trace, uint32_t visit_count);

/* Returns the new requirement's number. `count` is at least 1. */
uint32_t trace_add_requirement(struct trace *trace, const struct extent *extents, uint32_t count);

static inline uint32_t trace_requirement_count(const struct trace *trace)
{
	return trace->first->len - 1;
}

static inline const struct extent *trace_extents(const struct trace *trace, uint32_t requirement,
						 uint32_t *count)
{
	const uint32_t *first = &g_array_index(trace->first, uint32_t, requirement);

	*count = first[1] - first[0];
	return &g_array_index(trace->extents, struct extent, first[0]);
}

static inline const struct visit *trace_visit(const struct trace *trace, uint32_t index)
{
	return &g_array_index(trace->visits, struct visit, index);
}

/* Its extents, with a long one counted as several: what it costs to replay. */
uint32_t trace_visit_length(const struct trace *trace, uint32_t index);

/* The first of the visits before `end`: at most `visit_count`, and of about that length in all. */
uint32_t trace_look_back(const struct trace *trace, uint32_t end, uint32_t visit_count,
			 uint32_t extent_count);

/* What is left of a weight after so long. */
double trace_decay(double age_s);

/* What a visit adds to its requirement's weight: 1 for the newest, less with age, and as much again
 * for each repeat. */
float trace_visit_weight(const struct trace *trace, uint32_t index);

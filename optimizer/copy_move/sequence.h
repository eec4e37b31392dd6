/* The copies in layout order, as a treap. Each operation takes about a logarithm.
 *
 * The cover of a place is the weight of the spans that lie over it: what it costs to put one more
 * byte there. The tree keeps it as a prefix sum of the spans that open and close at each
 * copy. */
#pragma once

#include "optimizer/search.h"

struct sequence_node {
	uint32_t parent;
	uint32_t child[2];
	uint32_t size;
	int64_t opens; /* the weight of the spans whose first copy this is */
	int64_t closes;
	/* Over the subtree: */
	int64_t total_size;
	int64_t total_rise; /* opens less closes */
	int64_t lowest;	    /* the least rise from its start to the end of any of its copies */
};

struct place {
	int64_t offset;
	int64_t cover; /* of the gap that ends at this offset */
};

struct known_place {
	uint64_t version;
	struct place place;
	int64_t end;
};

struct sequence {
	uint32_t root;
	uint64_t version; /* rises with each change */
	struct sequence_node *node;
	struct known_place *known; /* by copy: where it starts, if the version is current */
};

/* What it costs a span of some weight to take `size` of its bytes into a gap from `first` to
 * `last`. The rest of its bytes lie from `near_first` to `near_last`. All are offsets. */
struct gap_query {
	int64_t first;
	int64_t last;
	int64_t near_first;
	int64_t near_last;
	int64_t home;  /* where the bytes are now; of equal gaps the nearest wins */
	int64_t outer; /* the gap at the span's other end, whose cover does not count the span */
	double size;
	double weight;
};

struct gap {
	uint32_t after; /* the copy on its left, or NONE */
	struct place place;
};

/* Makes room for the copies below `capacity`; those that are new to it are zeroed. */
void sequence_reserve(struct sequence *sequence, uint32_t old_capacity, uint32_t capacity);

/* Links the copies below `count` in numerical order. Their size, opens and closes must be set. */
void sequence_build(struct sequence *sequence, uint32_t count);
void sequence_destroy(struct sequence *sequence);

void sequence_insert(struct sequence *sequence, uint32_t copy, uint32_t size, uint32_t after);
void sequence_remove(struct sequence *sequence, uint32_t copy);
void sequence_add_ends(struct sequence *sequence, uint32_t copy, int64_t opens, int64_t closes);

void sequence_find_place(struct sequence *sequence, uint32_t copy);

/* Where the copy is. Between two changes the same copies are asked for again and again, so the
 * answers are kept. */
static inline const struct known_place *sequence_locate(struct sequence *sequence, uint32_t copy)
{
	if (sequence->known[copy].version != sequence->version)
		sequence_find_place(sequence, copy);
	return &sequence->known[copy];
}

/* The query must take in at least one gap. */
struct gap sequence_cheapest_gap(const struct sequence *sequence, const struct gap_query *query);

/* The copy after this one, or NONE; the first copy comes after NONE. */
uint32_t sequence_next(const struct sequence *sequence, uint32_t copy);

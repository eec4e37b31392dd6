#include "optimizer/copy_move/sequence.h"

#include <math.h>

enum { BEFORE, AFTER };

static bool outranks(uint32_t a, uint32_t b)
{
	return scramble(a) > scramble(b);
}

static void recount(struct sequence *sequence, uint32_t copy)
{
	struct sequence_node *node = &sequence->node[copy];
	int64_t size = node->size;
	int64_t rise = node->opens - node->closes;
	int64_t lowest = rise;

	if (node->child[BEFORE] != NONE) {
		const struct sequence_node *before = &sequence->node[node->child[BEFORE]];

		size += before->total_size;
		rise += before->total_rise;
		lowest = MIN(before->lowest, rise);
	}
	if (node->child[AFTER] != NONE) {
		const struct sequence_node *after = &sequence->node[node->child[AFTER]];

		lowest = MIN(lowest, rise + after->lowest);
		size += after->total_size;
		rise += after->total_rise;
	}
	node->total_size = size;
	node->total_rise = rise;
	node->lowest = lowest;
}

static void recount_upward(struct sequence *sequence, uint32_t copy)
{
	for (; copy != NONE; copy = sequence->node[copy].parent)
		recount(sequence, copy);
	sequence->version++;
}

/* Either may be NONE; without a parent, the child becomes the root. */
static void attach(struct sequence *sequence, uint32_t parent, int side, uint32_t child)
{
	if (parent == NONE)
		sequence->root = child;
	else
		sequence->node[parent].child[side] = child;
	if (child != NONE)
		sequence->node[child].parent = parent;
}

static int side_of(const struct sequence *sequence, uint32_t copy)
{
	uint32_t parent = sequence->node[copy].parent;

	return parent != NONE && sequence->node[parent].child[AFTER] == copy;
}

/* Leaves the copy itself to be recounted. */
static void rotate_up(struct sequence *sequence, uint32_t copy)
{
	uint32_t parent = sequence->node[copy].parent;
	int side = side_of(sequence, copy);

	attach(sequence, sequence->node[parent].parent, side_of(sequence, parent), copy);
	attach(sequence, parent, side, sequence->node[copy].child[!side]);
	attach(sequence, copy, !side, parent);
	recount(sequence, parent);
}

static uint32_t first_in(const struct sequence *sequence, uint32_t subtree)
{
	while (subtree != NONE && sequence->node[subtree].child[BEFORE] != NONE)
		subtree = sequence->node[subtree].child[BEFORE];
	return subtree;
}

void sequence_reserve(struct sequence *sequence, uint32_t old_capacity, uint32_t capacity)
{
	sequence->node = g_renew(struct sequence_node, sequence->node, capacity);
	sequence->known = g_renew(struct known_place, sequence->known, capacity);
	for (uint32_t copy = old_capacity; copy < capacity; copy++) {
		sequence->node[copy] = (struct sequence_node){ 0 };
		sequence->known[copy].version = 0;
	}
}

void sequence_build(struct sequence *sequence, uint32_t count)
{
	sequence->root = NONE;
	for (uint32_t copy = 0; copy < count; copy++) {
		uint32_t above = copy ? copy - 1 : NONE;
		uint32_t below = NONE;

		while (above != NONE && outranks(copy, above)) {
			recount(sequence, above);
			below = above;
			above = sequence->node[above].parent;
		}
		attach(sequence, above, AFTER, copy);
		attach(sequence, copy, BEFORE, below);
		attach(sequence, copy, AFTER, NONE);
	}
	recount_upward(sequence, count ? count - 1 : NONE);
}

void sequence_destroy(struct sequence *sequence)
{
	g_free(sequence->node);
	g_free(sequence->known);
}

void sequence_insert(struct sequence *sequence, uint32_t copy, uint32_t size, uint32_t after)
{
	struct sequence_node *node = &sequence->node[copy];
	uint32_t next = first_in(sequence, after == NONE ? sequence->root
							 : sequence->node[after].child[AFTER]);

	*node = (struct sequence_node){ .child = { NONE, NONE }, .size = size };
	if (next == NONE)
		attach(sequence, after, AFTER, copy);
	else
		attach(sequence, next, BEFORE, copy);
	while (node->parent != NONE && outranks(copy, node->parent))
		rotate_up(sequence, copy);
	recount_upward(sequence, copy);
}

void sequence_remove(struct sequence *sequence, uint32_t copy)
{
	const struct sequence_node *node = &sequence->node[copy];

	while (node->child[BEFORE] != NONE && node->child[AFTER] != NONE)
		rotate_up(sequence, node->child[outranks(node->child[AFTER], node->child[BEFORE])]);
	attach(sequence, node->parent, side_of(sequence, copy),
	       node->child[node->child[BEFORE] == NONE]);
	recount_upward(sequence, node->parent);
}

void sequence_add_ends(struct sequence *sequence, uint32_t copy, int64_t opens, int64_t closes)
{
	sequence->node[copy].opens += opens;
	sequence->node[copy].closes += closes;
	recount_upward(sequence, copy);
}

/* From the start of a node's subtree to the start of the node itself. */
static struct place past_left(const struct sequence *sequence, uint32_t copy, struct place place)
{
	uint32_t before = sequence->node[copy].child[BEFORE];

	if (before != NONE) {
		place.offset += sequence->node[before].total_size;
		place.cover += sequence->node[before].total_rise;
	}
	return place;
}

static struct place past_copy(const struct sequence *sequence, uint32_t copy, struct place place)
{
	const struct sequence_node *node = &sequence->node[copy];

	return (struct place){ place.offset + node->size,
			       place.cover + node->opens - node->closes };
}

void sequence_find_place(struct sequence *sequence, uint32_t copy)
{
	const struct sequence_node *node = &sequence->node[copy];
	struct place place = { 0 };

	if (node->parent != NONE)
		place = sequence_locate(sequence, node->parent)->place;
	if (side_of(sequence, copy) == AFTER) {
		place = past_copy(sequence, node->parent, place);
	} else if (node->parent != NONE) {
		place.offset -= node->total_size;
		place.cover -= node->total_rise;
	}
	place = past_left(sequence, copy, place);
	sequence->known[copy] =
		(struct known_place){ sequence->version, place, place.offset + node->size };
}

struct cost {
	double est;
	int64_t from_home;
};

struct gap_search {
	const struct sequence *sequence;
	const struct gap_query *query;
	struct gap best;
	struct cost best_cost;
};

static const struct cost unreachable = { INFINITY, INT64_MAX };

static bool cheaper(struct cost a, struct cost b)
{
	return a.est < b.est || (a.est == b.est && a.from_home < b.from_home);
}

static int64_t distance(int64_t first, int64_t last, int64_t other_first, int64_t other_last)
{
	return MAX(MAX(other_first - last, first - other_last), 0);
}

/* The least that a gap between two offsets can cost, given the least cover there. */
static inline struct cost least_cost(const struct gap_query *query, int64_t first, int64_t last,
				     int64_t cover)
{
	if (last < query->first || first > query->last)
		return unreachable;

	double stretch = (double)distance(first, last, query->near_first, query->near_last);

	if (first == query->outer && last == first)
		stretch = query->size;
	return (struct cost){ query->size * (double)cover + query->weight * stretch,
			      distance(first, last, query->home, query->home) };
}

static struct cost least_cost_in(const struct gap_search *search, uint32_t subtree,
				 struct place start)
{
	if (subtree == NONE)
		return unreachable;

	const struct sequence_node *node = &search->sequence->node[subtree];

	return least_cost(search->query, start.offset + 1, start.offset + node->total_size,
			  start.cover + node->lowest);
}

/* Branch and bound, the more promising side first. */
static void search_gaps(struct gap_search *search, uint32_t copy, struct place start)
{
	const struct sequence *sequence = search->sequence;
	const uint32_t *child = sequence->node[copy].child;
	struct place end = past_copy(sequence, copy, past_left(sequence, copy, start));
	struct cost cost = least_cost(search->query, end.offset, end.offset, end.cover);
	struct cost bound[2] = { least_cost_in(search, child[BEFORE], start),
				 least_cost_in(search, child[AFTER], end) };
	int side = cheaper(bound[AFTER], bound[BEFORE]);

	if (cheaper(cost, search->best_cost)) {
		search->best = (struct gap){ copy, end };
		search->best_cost = cost;
	}
	for (int turn = 0; turn < 2; turn++, side = !side)
		if (cheaper(bound[side], search->best_cost))
			search_gaps(search, child[side], side == BEFORE ? start : end);
}

struct gap sequence_cheapest_gap(const struct sequence *sequence, const struct gap_query *query)
{
	struct gap_search search = {
		sequence, query, { .after = NONE }, least_cost(query, 0, 0, 0)
	};

	search_gaps(&search, sequence->root, (struct place){ 0 });
	return search.best;
}

uint32_t sequence_next(const struct sequence *sequence, uint32_t copy)
{
	if (copy == NONE)
		return first_in(sequence, sequence->root);
	if (sequence->node[copy].child[AFTER] != NONE)
		return first_in(sequence, sequence->node[copy].child[AFTER]);
	while (side_of(sequence, copy) == AFTER)
		copy = sequence->node[copy].parent;
	return sequence->node[copy].parent;
}

/* Multilevel bisection: coarsen, grow one side from a few seeds, and improve the cut at each level
 * on the way back by Fiduccia and Mattheyses' method. */
#include <math.h>
#include <string.h>

#include "optimizer/heap.h"
#include "optimizer/layout/hypergraph.h"

#define COARSEST_VERTICES 48
#define HEAVIEST_SIDE 0.6
#define MOST_SEEDS 8
#define MOST_PASSES 2
#define FRUITLESS_MOVES 64
/* A coarser level has at most half the pins, or else this many for each vertex. So the levels
 * shrink even where the vertices have no structure. */
#define FEW_PINS 32.0

struct cut {
	const struct hypergraph *graph;
	uint8_t *side;
	double cost;
	double weight[2];
	double weight_limit;
	uint32_t (*pins_on)[2]; /* by net and side; an anchor counts as a pin */
	double *gain;		/* by vertex: how much the cost falls if it changes sides */
	uint32_t *moved;	/* in this pass */
	/* The vertices whose gains the current move has changed. */
	uint32_t touched_count;
	uint32_t *touched;
	bool *is_touched;
	struct heap movable[2]; /* by side */
};

static void cut_init(struct cut *cut, const struct hypergraph *graph, uint8_t *side)
{
	*cut = (struct cut){
		.graph = graph,
		.pins_on = g_malloc_n(graph->net_count, sizeof(*cut->pins_on)),
		.gain = g_new(double, graph->vertex_count),
		.moved = g_new(uint32_t, graph->vertex_count),
		.touched = g_new(uint32_t, (size_t)graph->vertex_count + 1),
		.is_touched = g_new0(bool, graph->vertex_count),
	};
	cut->side = side;
	heap_init(&cut->movable[LEFT], graph->vertex_count);
	heap_init(&cut->movable[RIGHT], graph->vertex_count);
}

static void cut_destroy(struct cut *cut)
{
	g_free(cut->pins_on);
	g_free(cut->gain);
	g_free(cut->moved);
	g_free(cut->touched);
	g_free(cut->is_touched);
	heap_destroy(&cut->movable[LEFT]);
	heap_destroy(&cut->movable[RIGHT]);
}

/* Works out everything from the sides alone. */
static void measure(struct cut *cut)
{
	const struct hypergraph *graph = cut->graph;

	cut->cost = cut->weight[LEFT] = cut->weight[RIGHT] = 0;
	for (uint32_t vertex = 0; vertex < graph->vertex_count; vertex++) {
		bool left = cut->side[vertex] == LEFT;

		cut->weight[cut->side[vertex]] += graph->vertex_weight[vertex];
		cut->gain[vertex] = left ? graph->pull[vertex] : -graph->pull[vertex];
		cut->cost += left ? graph->pull[vertex] : 0;
	}
	for (uint32_t net = 0; net < graph->net_count; net++) {
		const uint32_t *pin = graph->pins.item + graph->pins.first[net];
		uint32_t length = lists_length(&graph->pins, net), right = 0;
		uint32_t *on = cut->pins_on[net];
		double weight = graph->net_weight[net];

		for (uint32_t i = 0; i < length; i++)
			right += cut->side[pin[i]];
		on[LEFT] = length - right + (graph->anchors[net] >> LEFT & 1);
		on[RIGHT] = right + (graph->anchors[net] >> RIGHT & 1);
		if (on[LEFT] && on[RIGHT])
			cut->cost += weight;

		double gain[2] = { weight * ((on[LEFT] == 1) - !on[RIGHT]),
				   weight * ((on[RIGHT] == 1) - !on[LEFT]) };

		if (on[LEFT] <= 1 || on[RIGHT] <= 1)
			for (uint32_t i = 0; i < length; i++)
				cut->gain[pin[i]] += gain[cut->side[pin[i]]];
	}
	cut->weight_limit = HEAVIEST_SIDE * (cut->weight[LEFT] + cut->weight[RIGHT]);
}

static void start_pass(struct cut *cut)
{
	heap_remove_all(&cut->movable[LEFT]);
	heap_remove_all(&cut->movable[RIGHT]);
	for (uint32_t vertex = 0; vertex < cut->graph->vertex_count; vertex++)
		heap_set(&cut->movable[cut->side[vertex]], vertex, cut->gain[vertex]);
}

/* Passes one net's change on to the gains of its vertices. The loop has no branch to mispredict. */
static void move_pin(struct cut *cut, uint32_t net, enum side from)
{
	const struct hypergraph *graph = cut->graph;
	const uint32_t *end = graph->pins.item + graph->pins.first[net + 1];
	uint32_t stay = --cut->pins_on[net][from];
	uint32_t there = cut->pins_on[net][!from]++;
	uint32_t touched = cut->touched_count;
	double change[2];

	if (stay > 1 && there > 1)
		return;
	change[from] = graph->net_weight[net] * (!there + (stay == 1));
	change[!from] = -graph->net_weight[net] * (!stay + (there == 1));
	for (const uint32_t *pin = graph->pins.item + graph->pins.first[net]; pin < end; pin++) {
		uint32_t vertex = *pin;

		cut->gain[vertex] += change[cut->side[vertex]];
		cut->touched[touched] = vertex;
		touched += !cut->is_touched[vertex];
		cut->is_touched[vertex] = true;
	}
	cut->touched_count = touched;
}

static void move(struct cut *cut, uint32_t vertex)
{
	const struct hypergraph *graph = cut->graph;
	enum side from = cut->side[vertex];
	double gain = cut->gain[vertex];

	heap_remove(&cut->movable[from], vertex);
	for (uint32_t i = graph->nets.first[vertex]; i < graph->nets.first[vertex + 1]; i++)
		move_pin(cut, graph->nets.item[i], from);
	while (cut->touched_count) {
		uint32_t other = cut->touched[--cut->touched_count];
		struct heap *heap = &cut->movable[cut->side[other]];

		cut->is_touched[other] = false;
		if (heap->slot[other] != NONE &&
		    heap->entry[heap->slot[other]].priority != cut->gain[other])
			heap_set(heap, other, cut->gain[other]);
	}
	cut->side[vertex] = !from;
	cut->weight[from] -= graph->vertex_weight[vertex];
	cut->weight[!from] += graph->vertex_weight[vertex];
	cut->cost -= gain;
	cut->gain[vertex] = -gain;
}

/* Cuts are compared by their excess weight first, then by cost, then by balance. */
struct score {
	double excess;
	double cost;
	double heavier;
};

static struct score score(const struct cut *cut)
{
	double heavier = MAX(cut->weight[LEFT], cut->weight[RIGHT]);

	return (struct score){ MAX(heavier - cut->weight_limit, 0), cut->cost, heavier };
}

static bool better(struct score a, struct score b)
{
	if (a.excess != b.excess)
		return a.excess < b.excess;
	return a.cost != b.cost ? a.cost < b.cost : a.heavier < b.heavier;
}

/* The best vertex whose new side is not yet too heavy, or NONE. */
static uint32_t next_move(const struct cut *cut)
{
	const struct heap_entry *best = NULL;

	for (enum side from = LEFT; from <= RIGHT; from++) {
		const struct heap *heap = &cut->movable[from];

		if (heap->count && cut->weight[!from] <= cut->weight_limit &&
		    (!best || heap->entry->priority > best->priority))
			best = heap->entry;
	}
	return best ? best->id : NONE;
}

/* A pass moves vertices even at a loss, and then takes back the moves after the best cut seen.
 * Afterwards only the sides are valid. */
static struct score improve(struct cut *cut, const struct search *search)
{
	uint32_t patience = MIN(FRUITLESS_MOVES, cut->graph->vertex_count / 8 + 2);
	struct score best = score(cut);

	for (int pass = 1;; pass++) {
		uint32_t count = 0, reused = 0, vertex;

		start_pass(cut);
		while (count - reused < patience && !search_stopped_at(search, count + 1) &&
		       (vertex = next_move(cut)) != NONE) {
			move(cut, vertex);
			cut->moved[count++] = vertex;
			if (better(score(cut), best)) {
				best = score(cut);
				reused = count;
			}
		}
		heap_remove_all(&cut->movable[LEFT]);
		heap_remove_all(&cut->movable[RIGHT]);

		if (!reused || pass == MOST_PASSES || search_stopped(search)) {
			while (count > reused)
				cut->side[cut->moved[--count]] ^= 1;
			return best;
		}
		while (count > reused)
			move(cut, cut->moved[--count]);
	}
}

static void bisect_coarsest(const struct hypergraph *graph, uint8_t *side, uint32_t seeds,
			    const struct search *search)
{
	g_autofree uint8_t *trial = g_new(uint8_t, graph->vertex_count);
	struct score best = { INFINITY, 0, 0 };
	struct cut cut;

	cut_init(&cut, graph, trial);
	for (uint32_t attempt = 0; attempt < seeds && !search_stopped(search); attempt++) {
		enum side grown = attempt % 2;
		const struct heap *rest = &cut.movable[!grown];
		uint32_t seed = (uint32_t)(scramble(attempt) % graph->vertex_count);
		double toward = grown == LEFT ? -1 : 1;

		/* The first two seeds are the vertices that are pulled hardest, each on its own
		 * side. */
		for (uint32_t vertex = 0; attempt <= RIGHT && vertex < graph->vertex_count;
		     vertex++)
			if (toward * graph->pull[vertex] > toward * graph->pull[seed])
				seed = vertex;
		memset(trial, !grown, graph->vertex_count);
		measure(&cut);
		start_pass(&cut);
		move(&cut, seed);
		while (rest->count > 1 && cut.weight[grown] < cut.weight[!grown] &&
		       !search_stopped_at(search, rest->count))
			move(&cut, rest->entry->id);

		struct score found = improve(&cut, search);

		if (better(found, best)) {
			best = found;
			memcpy(side, trial, graph->vertex_count);
		}
	}
	cut_destroy(&cut);
}

/* Recurses once for each level, and a level has at most seven eighths of the one before. */
static bool bisect_level(const struct hypergraph *graph, uint8_t *side, double cluster_limit,
			 uint32_t seeds, const struct search *search)
{
	uint32_t count = graph->vertex_count;
	g_autofree uint32_t *map = g_new0(uint32_t, count);
	uint32_t clusters = count;
	struct hypergraph coarse;
	struct cut cut;

	if (count > COARSEST_VERTICES)
		clusters = hypergraph_cluster(graph, cluster_limit, map, search);
	if (clusters >= count - count / 8) {
		bisect_coarsest(graph, side, seeds, search);
		return !search_stopped(search);
	}
	if (!hypergraph_map(&coarse, graph, map, clusters,
			    MAX(graph->pins.first[graph->net_count] / 2.0, FEW_PINS * clusters),
			    search))
		return false;

	g_autofree uint8_t *coarse_side = g_new0(uint8_t, clusters);
	bool done = bisect_level(&coarse, coarse_side, cluster_limit, seeds, search);

	hypergraph_destroy(&coarse);
	if (!done)
		return false;
	for (uint32_t vertex = 0; vertex < count; vertex++)
		side[vertex] = coarse_side[map[vertex]];
	cut_init(&cut, graph, side);
	measure(&cut);
	improve(&cut, search);
	cut_destroy(&cut);
	return true;
}

bool hypergraph_bisect(const struct hypergraph *graph, uint8_t *side, const struct search *search)
{
	uint32_t seeds = MIN(graph->vertex_count / COARSEST_VERTICES + 1, MOST_SEEDS);
	double weight = 0;

	for (uint32_t vertex = 0; vertex < graph->vertex_count; vertex++)
		weight += graph->vertex_weight[vertex];
	return bisect_level(graph, side, 3 * weight / COARSEST_VERTICES, seeds, search);
}

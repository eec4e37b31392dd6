/* What bisection works on. A net ties vertices together, and costs its weight if it is cut.
 * To order units, they are the vertices and requirements the nets; to order requirements, it is
 * the other way round. */
#pragma once

#include "optimizer/lists.h"

enum side { LEFT, RIGHT };

/* In a map: the vertex stays outside, on this side. */
#define OUTSIDE(side) (NONE - 1 - (uint32_t)(side))

struct hypergraph {
	uint32_t vertex_count;
	uint32_t net_count;
	bool nets_split; /* a net that is cut becomes two, as a unit does by a copy */
	double *vertex_weight;
	double *pull; /* what a vertex gains by being on the right */
	double *net_weight;
	uint8_t *anchors;  /* bit `side`: the net also has a vertex outside, on that side */
	struct lists pins; /* by net: its vertices */
	struct lists nets; /* by vertex */
};

/* Makes a part or a coarser version of a hypergraph, whose `nets` it does not need. The map gives
 * each vertex a new number or OUTSIDE(). Equal nets merge, and those that no longer matter go.
 * If that leaves more than `most_pins`, only a sample of the nets is kept. Returns false, with
 * nothing to free, if stopped. */
bool hypergraph_map(struct hypergraph *to, const struct hypergraph *from, const uint32_t *map,
		    uint32_t vertex_count, double most_pins, const struct search *search);
void hypergraph_destroy(struct hypergraph *graph);

/* Fills the map with clusters of vertices that are strongly tied, none heavier than the limit.
 * Returns how many there are, or NONE if stopped. */
uint32_t hypergraph_cluster(const struct hypergraph *graph, double weight_limit, uint32_t *map,
			    const struct search *search);

/* Gives each of at least two vertices a side, so that the sides weigh about the same and the cut
 * is light. Returns false if stopped. */
bool hypergraph_bisect(const struct hypergraph *graph, uint8_t *side, const struct search *search);

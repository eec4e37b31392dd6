/* Coarsening: each vertex joins the neighbouring cluster with which it shares most. */
#include "optimizer/layout/hypergraph.h"

/* A vertex looks at a sample of its surroundings, so that a pass stays linear in the pins. */
#define SAMPLED_NETS 12
#define SAMPLED_PINS 12

struct cluster {
	uint32_t leader; /* the vertex that stands for this one's cluster */
	bool is_joined;	 /* by another vertex */
	double weight;	 /* of a leader's cluster */
	double tie;	 /* of a leader's cluster to the vertex in hand; 0 between two vertices */
};

/* Returns the leader of the best cluster that has room for the vertex, or NONE. */
static uint32_t choose_cluster(const struct hypergraph *graph, struct cluster *at, uint32_t vertex,
			       double weight_limit)
{
	uint32_t net_count = lists_length(&graph->nets, vertex);
	uint32_t neighbour[SAMPLED_NETS * SAMPLED_PINS], neighbour_count = 0, best = NONE;
	double best_rating = 0;

	for (uint32_t i = 0; i < net_count; i += (net_count + SAMPLED_NETS - 1) / SAMPLED_NETS) {
		uint32_t net = graph->nets.item[graph->nets.first[vertex] + i];
		const uint32_t *pin = graph->pins.item + graph->pins.first[net];
		uint32_t length = lists_length(&graph->pins, net), k = 0;
		double tie = graph->net_weight[net] / (length - 1);

		if (length > SAMPLED_PINS)
			k = (uint32_t)((scramble((uint64_t)net << 32 | vertex) >> 32) * length >>
				       32);
		for (uint32_t left = MIN(length, SAMPLED_PINS); left--;
		     k = k + 1 == length ? 0 : k + 1) {
			uint32_t leader = at[pin[k]].leader;

			if (leader == vertex)
				continue;
			if (at[leader].tie == 0)
				neighbour[neighbour_count++] = leader;
			at[leader].tie += tie;
		}
	}
	for (uint32_t i = 0; i < neighbour_count; i++) {
		double weight = at[neighbour[i]].weight + at[vertex].weight;
		double rating = at[neighbour[i]].tie / weight;

		at[neighbour[i]].tie = 0;
		if (weight <= weight_limit && rating > best_rating) {
			best = neighbour[i];
			best_rating = rating;
		}
	}
	return best;
}

uint32_t hypergraph_cluster(const struct hypergraph *graph, double weight_limit, uint32_t *map,
			    const struct search *search)
{
	g_autofree struct cluster *at = g_new(struct cluster, graph->vertex_count); /* by vertex */
	uint32_t loners = NONE; /* a cluster of vertices without any net */
	uint32_t count = 0;

	for (uint32_t vertex = 0; vertex < graph->vertex_count; vertex++)
		at[vertex] = (struct cluster){ vertex, .weight = graph->vertex_weight[vertex] };
	for (uint32_t vertex = 0; vertex < graph->vertex_count; vertex++) {
		if (search_stopped_at(search, vertex + 1))
			return NONE;
		if (at[vertex].is_joined)
			continue;

		uint32_t chosen = choose_cluster(graph, at, vertex, weight_limit);

		if (!lists_length(&graph->nets, vertex)) {
			if (loners != NONE && at[loners].weight + at[vertex].weight <= weight_limit)
				chosen = loners;
			else
				loners = vertex;
		}
		if (chosen == NONE)
			continue;
		at[vertex].leader = chosen;
		at[chosen].weight += at[vertex].weight;
		at[chosen].is_joined = true;
	}
	for (uint32_t vertex = 0; vertex < graph->vertex_count; vertex++)
		if (at[vertex].leader == vertex)
			map[vertex] = count++;
	for (uint32_t vertex = 0; vertex < graph->vertex_count; vertex++)
		map[vertex] = map[at[vertex].leader];
	return count;
}

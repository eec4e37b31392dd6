/* Coarsening: each vertex joins the neighbouring cluster with which it shares most. */
#include "optimizer/layout/hypergraph.h"

/* A vertex looks at a sample of its surroundings, so that a pass stays linear in the pins. */
#define SAMPLED_NETS 12
#define SAMPLED_PINS 12

struct clustering {
	const struct hypergraph *graph;
	double weight_limit;
	uint32_t *leader; /* by vertex: the one that stands for its cluster */
	double *weight;	  /* by leader */
	double *tie;	  /* by leader; all zero between two vertices */
	uint32_t neighbour_count;
	uint32_t neighbour[SAMPLED_NETS * SAMPLED_PINS];
};

static void rate_net(struct clustering *clustering, uint32_t vertex, uint32_t net)
{
	const struct hypergraph *graph = clustering->graph;
	const uint32_t *pin = graph->pins.item + graph->pins.first[net];
	uint32_t length = lists_length(&graph->pins, net);
	uint32_t count = MIN(length, SAMPLED_PINS);
	double tie = graph->net_weight[net] / (length - 1);
	uint32_t at = 0;

	if (length > count)
		at = (uint32_t)((scramble((uint64_t)net << 32 | vertex) >> 32) * length >> 32);
	for (; count; count--, at = at + 1 == length ? 0 : at + 1) {
		uint32_t leader = clustering->leader[pin[at]];

		if (leader == vertex)
			continue;
		if (clustering->tie[leader] == 0)
			clustering->neighbour[clustering->neighbour_count++] = leader;
		clustering->tie[leader] += tie;
	}
}

/* Returns the leader of the best cluster that has room for the vertex, or NONE. */
static uint32_t choose_cluster(struct clustering *clustering, uint32_t vertex)
{
	const struct lists *nets = &clustering->graph->nets;
	uint32_t length = lists_length(nets, vertex);
	uint32_t stride = (length + SAMPLED_NETS - 1) / SAMPLED_NETS;
	uint32_t best = NONE;
	double best_rating = 0;

	clustering->neighbour_count = 0;
	for (uint32_t i = 0; i < length; i += stride)
		rate_net(clustering, vertex, nets->item[nets->first[vertex] + i]);
	for (uint32_t i = 0; i < clustering->neighbour_count; i++) {
		uint32_t leader = clustering->neighbour[i];
		double weight = clustering->weight[leader] + clustering->weight[vertex];
		double rating = clustering->tie[leader] / weight;

		clustering->tie[leader] = 0;
		if (weight <= clustering->weight_limit && rating > best_rating) {
			best = leader;
			best_rating = rating;
		}
	}
	return best;
}

static uint32_t number_clusters(const uint32_t *leader, uint32_t vertex_count, uint32_t *map)
{
	uint32_t count = 0;

	for (uint32_t vertex = 0; vertex < vertex_count; vertex++)
		if (leader[vertex] == vertex)
			map[vertex] = count++;
	for (uint32_t vertex = 0; vertex < vertex_count; vertex++)
		map[vertex] = map[leader[vertex]];
	return count;
}

uint32_t hypergraph_cluster(const struct hypergraph *graph, double weight_limit, uint32_t *map,
			    const struct search *search)
{
	uint32_t count = graph->vertex_count;
	g_autofree uint32_t *leader = numbers_below(count);
	g_autofree double *weight = g_memdup2(graph->vertex_weight, count * sizeof(double));
	g_autofree double *tie = g_new0(double, count);
	g_autofree bool *joined = g_new0(bool, count);
	struct clustering clustering = {
		.graph = graph,
		.weight_limit = weight_limit,
		.leader = leader,
		.weight = weight,
		.tie = tie,
	};
	uint32_t loners = NONE; /* a cluster of vertices without any net */

	for (uint32_t vertex = 0; vertex < count; vertex++) {
		if (search_stopped_at(search, vertex + 1))
			return NONE;
		if (joined[vertex])
			continue;

		uint32_t chosen = choose_cluster(&clustering, vertex);

		if (!lists_length(&graph->nets, vertex)) {
			if (loners != NONE && weight[loners] + weight[vertex] <= weight_limit)
				chosen = loners;
			else
				loners = vertex;
		}
		if (chosen == NONE)
			continue;
		leader[vertex] = chosen;
		weight[chosen] += weight[vertex];
		joined[chosen] = true;
	}
	return number_clusters(leader, count, map);
}

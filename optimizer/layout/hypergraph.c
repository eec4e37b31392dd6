#include "optimizer/layout/hypergraph.h"

#include <string.h>

#define THRESHOLD_TURNS 3

#define BOTH_ANCHORS (1 << LEFT | 1 << RIGHT)

/* A net that was split no longer ties its parts, but it would rather keep them close. */
#define SPLIT_PULL 0.125

struct net_slot {
	uint64_t hash;
	uint32_t net_plus_one;
};

/* Equal nets are found by hash alone: a collision would cost a little quality, nothing else. */
struct builder {
	struct hypergraph *graph;
	uint32_t *seen_in; /* by new vertex: one more than the last old net that had it */
	struct net_slot *table;
	size_t table_mask;
};

static void map_net(struct builder *builder, const struct hypergraph *from, const uint32_t *map,
		    uint32_t net)
{
	struct hypergraph *to = builder->graph;
	uint32_t *pin = to->pins.item + to->pins.first[to->net_count];
	uint8_t anchors = from->anchors ? from->anchors[net] : 0;
	double weight = from->net_weight[net];
	uint32_t count = 0;
	uint64_t hash = 0;

	for (uint32_t i = from->pins.first[net]; i < from->pins.first[net + 1]; i++) {
		uint32_t vertex = map[from->pins.item[i]];

		if (vertex >= OUTSIDE(RIGHT)) {
			anchors |= vertex == OUTSIDE(LEFT) ? 1 << LEFT : 1 << RIGHT;
		} else if (builder->seen_in[vertex] != net + 1) {
			builder->seen_in[vertex] = net + 1;
			pin[count++] = vertex;
			hash += scramble(vertex);
		}
	}
	if (!count || (anchors == BOTH_ANCHORS && !to->nets_split))
		return;
	if (anchors == BOTH_ANCHORS)
		anchors = 0;
	if (anchors && (count == 1 || to->nets_split)) {
		double pull = (anchors == 1 << RIGHT ? weight : -weight) / count;

		for (uint32_t i = 0; i < count; i++)
			to->pull[pin[i]] += to->nets_split ? pull * SPLIT_PULL : pull;
		anchors = 0;
	}
	if (count < 2)
		return;
	hash += anchors;

	size_t slot = hash & builder->table_mask;

	while (builder->table[slot].net_plus_one && builder->table[slot].hash != hash)
		slot = (slot + 1) & builder->table_mask;
	if (builder->table[slot].net_plus_one) {
		to->net_weight[builder->table[slot].net_plus_one - 1] += weight;
		return;
	}
	to->net_weight[to->net_count] = weight;
	to->anchors[to->net_count] = anchors;
	to->pins.first[to->net_count + 1] = to->pins.first[to->net_count] + count;
	builder->table[slot] = (struct net_slot){ hash, ++to->net_count };
}

/* A net that is lighter than a threshold stays with a chance in proportion to its weight, and then
 * weighs the threshold. So each cut keeps its expected cost. */
static void sample_nets(struct hypergraph *graph, double most_pins)
{
	double threshold = 0;
	uint32_t *first = graph->pins.first;
	uint32_t start = 0, reused = 0;

	for (int turn = 0; turn < THRESHOLD_TURNS; turn++) {
		double light = 0, room = most_pins;

		for (uint32_t net = 0; net < graph->net_count; net++) {
			if (turn && graph->net_weight[net] > threshold)
				room -= lists_length(&graph->pins, net);
			else
				light += graph->net_weight[net] * lists_length(&graph->pins, net);
		}
		if (room < 1)
			break;
		threshold = light / room;
	}

	for (uint32_t net = 0; net < graph->net_count; net++) {
		uint32_t end = first[net + 1];
		double chance =
			(double)(scramble((uint64_t)net << 32 | graph->vertex_count) >> 32) *
			0x1p-32;

		if (graph->net_weight[net] >= chance * threshold) {
			memmove(graph->pins.item + first[reused], graph->pins.item + start,
				(end - start) * sizeof(uint32_t));
			graph->net_weight[reused] = MAX(graph->net_weight[net], threshold);
			graph->anchors[reused] = graph->anchors[net];
			first[reused + 1] = first[reused] + end - start;
			reused++;
		}
		start = end;
	}
	graph->net_count = reused;
}

bool hypergraph_map(struct hypergraph *to, const struct hypergraph *from, const uint32_t *map,
		    uint32_t vertex_count, double most_pins, const struct search *search)
{
	size_t table_size = (size_t)1 << g_bit_storage(from->net_count + from->net_count / 2);
	g_autofree uint32_t *seen_in = g_new0(uint32_t, vertex_count);
	g_autofree struct net_slot *table = g_new0(struct net_slot, table_size);
	struct builder builder = { to, seen_in, table, table_size - 1 };
	uint32_t net = 0;

	*to = (struct hypergraph){
		.vertex_count = vertex_count,
		.nets_split = from->nets_split,
		.vertex_weight = g_new0(double, vertex_count),
		.pull = g_new0(double, vertex_count),
		.net_weight = g_new(double, from->net_count),
		.anchors = g_new(uint8_t, from->net_count),
		.pins.first = g_new0(uint32_t, (size_t)from->net_count + 1),
		.pins.item = g_new(uint32_t, from->pins.first[from->net_count]),
	};
	for (uint32_t vertex = 0; vertex < from->vertex_count; vertex++) {
		if (map[vertex] >= OUTSIDE(RIGHT))
			continue;
		to->vertex_weight[map[vertex]] += from->vertex_weight[vertex];
		if (from->pull)
			to->pull[map[vertex]] += from->pull[vertex];
	}

	for (; net < from->net_count && !search_stopped_at(search, net + 1); net++)
		map_net(&builder, from, map, net);
	to->pins.item = g_renew(uint32_t, to->pins.item, to->pins.first[to->net_count]);
	if (net == from->net_count && to->pins.first[to->net_count] > most_pins)
		sample_nets(to, most_pins);
	if (net == from->net_count && lists_invert(&to->nets, to->pins.first, to->pins.item,
						   to->net_count, vertex_count, NULL, search))
		return true;
	hypergraph_destroy(to);
	return false;
}

void hypergraph_destroy(struct hypergraph *graph)
{
	g_free(graph->vertex_weight);
	g_free(graph->pull);
	g_free(graph->net_weight);
	g_free(graph->anchors);
	lists_clear(&graph->pins);
	lists_clear(&graph->nets);
	*graph = (struct hypergraph){ 0 };
}

/* The best assignment of clients for a given placement, as a maximum flow by Dinic's method.
 *
 * The nodes are the objects and then the disks. A copy is an edge of unlimited capacity from its
 * object to its disk, and its `clients` are the flow on it. The edges from the source and to the
 * sink are implicit: a node's `spare` is an object's unserved demand or a disk's unused
 * load. */
#include "optimizer/placement/placement.h"

#include <glib.h>

#define UNREACHED UINT32_MAX

struct node {
	uint64_t spare;
	size_t first_edge, next_edge, end_edge; /* into network.edges */
	uint32_t level;
};

struct network {
	uint32_t object_count, node_count;
	struct node *nodes;
	struct placement_copy **edges; /* each twice, grouped by node */
	uint32_t *trail;	       /* a search's queue, or its path */
};

static bool is_object(const struct network *network, uint32_t node)
{
	return node < network->object_count;
}

static uint32_t other_end(const struct network *network, uint32_t node,
			  const struct placement_copy *edge)
{
	return is_object(network, node) ? network->object_count + edge->disk : edge->object;
}

static uint64_t residual(const struct network *network, uint32_t node,
			 const struct placement_copy *edge)
{
	return is_object(network, node) ? UINT64_MAX : edge->clients;
}

/* An object with a single copy has no choice, and serving it first never lowers the total. Most
 * objects are such, and they stay out of the network. */
static void connect_copies(struct network *network, struct placement *placement)
{
	struct node *objects = network->nodes, *disks = objects + network->object_count;
	g_autofree uint32_t *copies_of = g_new0(uint32_t, (size_t)network->object_count + 1);
	struct placement_copy *copies = placement->copies;
	size_t edge_count = 0;

	for (uint32_t i = 0; i < placement->copy_count; i++)
		copies_of[copies[i].object]++;
	for (uint32_t i = 0; i < placement->copy_count; i++) {
		struct node *object = &objects[copies[i].object], *disk = &disks[copies[i].disk];

		if (copies_of[copies[i].object] == 1) {
			copies[i].clients = MIN(object->spare, disk->spare);
			disk->spare -= copies[i].clients;
			object->spare = 0;
		} else {
			copies[i].clients = 0;
			object->end_edge++;
			disk->end_edge++;
		}
	}
	for (uint32_t i = 0; i < network->node_count; i++) {
		struct node *node = &network->nodes[i];

		node->first_edge = edge_count;
		edge_count += node->end_edge;
		node->end_edge = node->first_edge;
	}
	network->edges = g_new(struct placement_copy *, edge_count + 1);
	for (uint32_t i = 0; i < placement->copy_count; i++) {
		if (copies_of[copies[i].object] == 1)
			continue;
		network->edges[objects[copies[i].object].end_edge++] = &copies[i];
		network->edges[disks[copies[i].disk].end_edge++] = &copies[i];
	}
}

/* Numbers the nodes by distance from unserved demand. Returns whether unused load is in reach. */
static bool find_levels(struct network *network)
{
	uint32_t *queue = network->trail, length = 0;
	bool reached = false;

	for (uint32_t i = 0; i < network->node_count; i++) {
		struct node *node = &network->nodes[i];

		node->next_edge = node->first_edge;
		node->level = is_object(network, i) && node->spare ? 0 : UNREACHED;
		if (!node->level)
			queue[length++] = i;
	}
	for (uint32_t head = 0; head < length; head++) {
		uint32_t from = queue[head];
		const struct node *node = &network->nodes[from];

		reached |= !is_object(network, from) && node->spare;
		for (size_t i = node->first_edge; i < node->end_edge; i++) {
			uint32_t to = other_end(network, from, network->edges[i]);

			if (network->nodes[to].level == UNREACHED &&
			    residual(network, from, network->edges[i])) {
				network->nodes[to].level = node->level + 1;
				queue[length++] = to;
			}
		}
	}
	return reached;
}

/* Leaves `next_edge` at the first edge that can carry flow one level on, and returns its far
 * end. */
static uint32_t advance(struct network *network, uint32_t from)
{
	struct node *node = &network->nodes[from];

	for (; node->next_edge < node->end_edge; node->next_edge++) {
		const struct placement_copy *edge = network->edges[node->next_edge];
		uint32_t to = other_end(network, from, edge);

		if (network->nodes[to].level == node->level + 1 && residual(network, from, edge))
			return to;
	}
	return UNREACHED;
}

static void augment(struct network *network, uint32_t length)
{
	const uint32_t *path = network->trail;
	struct node *object = &network->nodes[path[0]], *disk = &network->nodes[path[length - 1]];
	uint64_t clients = MIN(object->spare, disk->spare);

	for (uint32_t i = 1; i + 1 < length; i += 2)
		clients = MIN(clients, network->edges[network->nodes[path[i]].next_edge]->clients);
	for (uint32_t i = 0; i + 1 < length; i++) {
		struct placement_copy *edge = network->edges[network->nodes[path[i]].next_edge];

		edge->clients = i % 2 ? edge->clients - clients : edge->clients + clients;
	}
	object->spare -= clients;
	disk->spare -= clients;
}

static void serve_along_levels(struct network *network, uint32_t object)
{
	uint32_t *path = network->trail, length = 1;

	path[0] = object;
	while (length && network->nodes[object].spare) {
		uint32_t tip = path[length - 1];

		if (!is_object(network, tip) && network->nodes[tip].spare) {
			augment(network, length);
			length = 1;
			continue;
		}
		uint32_t next = advance(network, tip);

		if (next == UNREACHED)
			network->nodes[path[--length]].level = UNREACHED;
		else
			path[length++] = next;
	}
}

void placement_assign(const struct placement_problem *problem, struct placement *placement)
{
	uint32_t node_count = problem->object_count + problem->disk_count;
	g_autofree struct node *nodes = g_new0(struct node, (size_t)node_count + 1);
	g_autofree uint32_t *trail = g_new(uint32_t, (size_t)node_count + 1);
	struct network network = { problem->object_count, node_count, nodes, NULL, trail };

	for (uint32_t i = 0; i < problem->object_count; i++)
		nodes[i].spare = problem->demand[i];
	for (uint32_t i = 0; i < problem->disk_count; i++)
		nodes[problem->object_count + i].spare = problem->disks[i].load;
	connect_copies(&network, placement);
	while (find_levels(&network))
		for (uint32_t i = 0; i < problem->object_count; i++)
			serve_along_levels(&network, i);
	g_free(network.edges);

	placement->served = 0;
	for (uint32_t i = 0; i < placement->copy_count; i++)
		placement->served += placement->copies[i].clients;
}

#include "scripts/benchmarks/tools/streets.h"

#include "scripts/benchmarks/tools/tool.h"

enum { STOPS_IN_ROUTE = 5, MESH_SEED = 1, PLACE_SEED = 2 };

static const struct {
	double mean_bytes;
	int reach_blocks; /* how far down a street it is drawn */
} levels[LEVELS] = { { 96000, 1 }, { 24000, 4 }, { 6000, 12 } };

static int even_bits(uint32_t word)
{
	uint32_t packed = 0;

	for (int bit = 0; bit < 16; bit++)
		packed |= (word >> 2 * bit & 1) << bit;
	return (int)packed;
}

static void rank_blocks(struct city *city)
{
	uint32_t rank = 0;

	for (uint32_t z = 0; rank < (uint32_t)(city->blocks * city->blocks); z++) {
		int x = even_bits(z), y = even_bits(z >> 1);

		if (x < city->blocks && y < city->blocks)
			city->block_rank[x * city->blocks + y] = rank++;
	}
}

static uint32_t mesh_number(const struct city *city, uint32_t level, uint32_t rank,
			    uint32_t building)
{
	return level * (city->mesh_count / LEVELS) + rank * BUILDINGS_IN_BLOCK + building;
}

static void build_block(struct city *city, uint32_t rank, GRand *random)
{
	for (uint32_t level = 0; level < LEVELS; level++) {
		for (uint32_t building = 0; building < BUILDINGS_IN_BLOCK; building++) {
			struct mesh *mesh = &city->meshes[mesh_number(city, level, rank, building)];
			double scale = 0.3 + 1.4 * random_fraction(random);

			mesh->level = level;
			mesh->offset_bytes = city->file_bytes[level];
			mesh->size_bytes = (uint32_t)(levels[level].mean_bytes * scale);
			city->file_bytes[level] += mesh->size_bytes;
		}
	}
}

struct city *city_new(int blocks)
{
	g_autoptr(GRand) random = random_new(MESH_SEED);
	struct city *city = g_new0(struct city, 1);
	uint32_t block_count = (uint32_t)(blocks * blocks);

	city->blocks = blocks;
	city->block_rank = g_new(uint32_t, block_count);
	city->mesh_count = block_count * BUILDINGS_IN_BLOCK * LEVELS;
	city->meshes = g_new(struct mesh, city->mesh_count);
	rank_blocks(city);
	for (uint32_t rank = 0; rank < block_count; rank++)
		build_block(city, rank, random);
	return city;
}

void city_free(struct city *city)
{
	g_free(city->block_rank);
	g_free(city->meshes);
	g_free(city);
}

static void see(const struct city *city, GArray *view, int x, int y, uint32_t level, int building)
{
	if (x < 0 || y < 0 || x >= city->blocks || y >= city->blocks)
		return;
	uint32_t rank = city->block_rank[x * city->blocks + y];
	uint32_t number = mesh_number(city, level, rank, (uint32_t)building);

	g_array_append_val(view, number);
}

GArray *city_view(const struct city *city, struct crossing from)
{
	GArray *view = g_array_new(FALSE, FALSE, sizeof(uint32_t));

	for (uint32_t level = 0; level < LEVELS; level++) {
		int reach = levels[level].reach_blocks;

		/* Each street has two sides, and a block has two buildings on each. */
		for (int along = -reach; along < reach; along++) {
			for (int front = 0; front < 4; front++) {
				int side = front / 2;

				see(city, view, from.x + along, from.y - side, level, front);
				see(city, view, from.x - side, from.y + along, level, 4 + front);
			}
		}
	}
	return view;
}

/* Moves `coordinate`, which is one of here's two, to the goal a block at a time. */
static void follow_street(GArray *route, const struct crossing *here, int *coordinate, int goal)
{
	while (*coordinate != goal) {
		*coordinate += goal > *coordinate ? 1 : -1;
		g_array_append_vals(route, here, 1);
	}
}

static void choose_stops(const struct city *city, GRand *random, struct crossing *stops)
{
	uint32_t count = (uint32_t)city->blocks;
	g_autoptr(GRand) place_random = random_new(PLACE_SEED);
	g_autofree struct crossing *places = g_new(struct crossing, count);

	for (uint32_t i = 0; i < count; i++) {
		places[i].x = 1 + (int)random_below(place_random, count - 1);
		places[i].y = 1 + (int)random_below(place_random, count - 1);
	}
	for (int i = 0; i < STOPS_IN_ROUTE; i++)
		stops[i] = places[random_zipf(random, count)];
}

GArray *city_route(const struct city *city, uint32_t seed)
{
	GArray *route = g_array_new(FALSE, FALSE, sizeof(struct crossing));
	g_autoptr(GRand) random = random_new(seed);
	struct crossing stops[STOPS_IN_ROUTE];

	choose_stops(city, random, stops);
	struct crossing here = stops[0];

	g_array_append_val(route, here);
	for (int i = 1; i < STOPS_IN_ROUTE; i++) {
		int *coordinates[] = { &here.x, &here.y }, goals[] = { stops[i].x, stops[i].y };
		uint32_t axes[] = { 0, 1 };

		/* The two axes, drawn without replacement. */
		for (uint32_t left = 2; left > 0; left--) {
			uint32_t draw = random_below(random, left), axis = axes[draw];

			axes[draw] = axes[left - 1];
			follow_street(route, &here, coordinates[axis], goals[axis]);
		}
	}
	return route;
}

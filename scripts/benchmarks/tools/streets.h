/* A synthetic city: a square of blocks with streets between them.
 *
 * Each building has a mesh at each level of detail. A camera at a crossing needs the frontages
 * nearby in full detail, and those far down its two streets in less. One file for each level holds
 * the meshes in Z-order, which is a good static layout. Meshes are numbered in file order. */
#pragma once

#include <glib.h>
#include <stdint.h>

enum { LEVELS = 3, BUILDINGS_IN_BLOCK = 8, MIN_BLOCKS = 2, MAX_BLOCKS = 1024 };

struct crossing {
	int x, y; /* from 1 to blocks - 1 */
};

struct mesh {
	uint64_t offset_bytes;
	uint32_t size_bytes;
	uint32_t level;
};

struct city {
	int blocks;	      /* along one side */
	uint32_t *block_rank; /* in Z-order, at x * blocks + y */
	struct mesh *meshes;
	uint32_t mesh_count;
	uint64_t file_bytes[LEVELS];
};

struct city *city_new(int blocks);
void city_free(struct city *city);

/* A new array of the numbers (uint32_t) of the meshes seen from a crossing, in drawing order. */
GArray *city_view(const struct city *city, struct crossing from);

/* A new array of the crossings of a walk through five places, the popular ones more often. */
GArray *city_route(const struct city *city, uint32_t seed);

/* Traces for the tests of the optimizer. */
#pragma once

#include <criterion/criterion.h>

#include "optimizer/select/decide.h"

enum { SCENE_FILES = 3 };

struct scene {
	struct trace trace;
	uint64_t file_bytes[SCENE_FILES];
	struct inputs inputs; /* on one rotating disk, with ample room */
};

struct scene *scene_new(uint64_t file_bytes);
void scene_free(struct scene *scene);
DEFINE_OWNED(scene)

/* Adds a requirement of extents at random places, and returns its number. */
uint32_t scene_scatter(struct scene *scene, GRand *random, uint32_t extent_count,
		       uint32_t most_pages);

void scene_visit(struct scene *scene, uint32_t stream, uint32_t requirement);

/* Adds `step_count` scattered requirements, and walks through them `walk_count` times. */
void scene_walk(struct scene *scene, GRand *random, uint32_t step_count, uint32_t walk_count);

#define COPYING_CANDIDATE(bound) ((struct candidate){ START_CHAINS, (bound), .moves_freely = true })

/* File 0 as a cube of blocks, in row-major order. */
enum { CUBE_SIDE = 36, CUBE_BLOCK_PAGES = 10, CUBE_PLANES = 4 };

/* Reads a plane across one of the three axes, in visits of at most `visit_length` extents.
 * `is_cached` (may be NULL) is by block: those are left out, and the rest is added. */
void scene_read_plane(struct scene *scene, uint32_t stream, int axis, uint32_t index,
		      uint32_t visit_length, bool *is_cached);

/* Each of 24 streams reads three of the CUBE_PLANES planes of each axis, and cuts its visits in a
 * way of its own. */
struct scene *scene_of_planes(uint32_t seed);

struct simulated scene_simulate(const struct scene *scene, const struct proposal *proposal);

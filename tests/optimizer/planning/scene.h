/* Traces for the planning tests. */
#pragma once

#include <criterion/criterion.h>

#include "optimizer/planning/decide.h"

enum { SCENE_FILES = 3 };

struct scene {
	struct trace trace;
	uint64_t file_bytes[SCENE_FILES];
	struct brief brief; /* on one rotating disk, with ample room */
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

struct replay_result scene_replay(const struct scene *scene, const struct proposal *proposal);

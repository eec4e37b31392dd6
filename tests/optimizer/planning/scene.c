#include "tests/optimizer/planning/scene.h"

struct scene *scene_new(uint64_t file_bytes)
{
	struct scene *scene = g_new0(struct scene, 1);

	trace_init(&scene->trace);
	for (int file = 0; file < SCENE_FILES; file++)
		scene->file_bytes[file] = file_bytes;
	scene->brief = (struct brief){
		.trace = &scene->trace,
		.files = { SCENE_FILES, scene->file_bytes },
		.setup = { HDD_DEVICE, HDD_DEVICE, 256 << 20, .may_push = true },
		.one_device = true,
		.disk_count = 1,
		.redundancy = 2,
		.room_bytes = UINT64_C(1) << 40,
	};
	return scene;
}

void scene_free(struct scene *scene)
{
	trace_clear(&scene->trace);
	g_free(scene);
}

uint32_t scene_scatter(struct scene *scene, GRand *random, uint32_t extent_count,
		       uint32_t most_pages)
{
	g_autofree struct extent *extents = g_new(struct extent, extent_count);

	for (uint32_t i = 0; i < extent_count; i++) {
		extents[i].file = g_rand_int_range(random, 0, SCENE_FILES);
		extents[i].first_page =
			g_rand_int_range(random, 0, scene->file_bytes[0] / PAGE_BYTES + 1);
		extents[i].page_count = g_rand_int_range(random, 1, most_pages + 1);
	}
	return trace_add_requirement(&scene->trace, extents, extent_count);
}

void scene_visit(struct scene *scene, uint32_t stream, uint32_t requirement)
{
	struct visit visit = { .requirement = requirement, .stream = stream, .pause_us = 10000 };

	g_array_append_val(scene->trace.visits, visit);
}

void scene_walk(struct scene *scene, GRand *random, uint32_t step_count, uint32_t walk_count)
{
	uint32_t first = trace_requirement_count(&scene->trace);

	for (uint32_t step = 0; step < step_count; step++)
		scene_scatter(scene, random, 24, 8);
	for (uint32_t walk = 0; walk < walk_count; walk++) {
		uint32_t stream = scene->trace.visits->len;

		for (uint32_t step = 0; step < step_count; step++)
			scene_visit(scene, stream, first + step);
	}
}

struct replay_result scene_replay(const struct scene *scene, const struct proposal *proposal)
{
	struct replay replay = brief_replay(&scene->brief, UINT32_MAX);

	return proposal ? replay_run(&replay, proposal->workload, proposal->map, NULL, NULL)
			: replay_bare(&replay);
}

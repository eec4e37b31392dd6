#include "tests/optimizer/scene.h"

struct scene *scene_new(uint64_t file_bytes)
{
	struct scene *scene = g_new0(struct scene, 1);

	trace_init(&scene->trace);
	for (int file = 0; file < SCENE_FILES; file++)
		scene->file_bytes[file] = file_bytes;
	scene->inputs = (struct inputs){
		.trace = &scene->trace,
		.files = { SCENE_FILES, scene->file_bytes },
		.setup = { HDD_DEVICE, HDD_DEVICE, 256 << 20, .may_populate = true },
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

void scene_read_plane(struct scene *scene, uint32_t stream, int axis, uint32_t index,
		      uint32_t visit_length, bool *is_cached)
{
	static const uint32_t strides[3][3] = { { CUBE_SIDE * CUBE_SIDE, CUBE_SIDE, 1 },
						{ CUBE_SIDE, CUBE_SIDE * CUBE_SIDE, 1 },
						{ 1, CUBE_SIDE * CUBE_SIDE, CUBE_SIDE } };
	struct extent extents[CUBE_SIDE * CUBE_SIDE];
	uint32_t count = 0;

	for (uint32_t i = 0; i < CUBE_SIDE * CUBE_SIDE; i++) {
		uint32_t block = index * strides[axis][0] + i / CUBE_SIDE * strides[axis][1] +
				 i % CUBE_SIDE * strides[axis][2];

		if (!is_cached || !is_cached[block])
			extents[count++] = (struct extent){ (uint64_t)block * CUBE_BLOCK_PAGES,
							    CUBE_BLOCK_PAGES, 0 };
		if (is_cached)
			is_cached[block] = true;
	}
	for (uint32_t i = 0; i < count; i += visit_length) {
		scene_visit(scene, stream,
			    trace_add_requirement(&scene->trace, extents + i,
						  MIN(visit_length, count - i)));
		g_array_index(scene->trace.visits, struct visit, scene->trace.visits->len - 1)
			.pause_us = i && visit_length > 64 ? 0 : 10000;
	}
}

struct scene *scene_of_planes(uint32_t seed)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	g_autoptr(GRand) cuts = g_rand_new_with_seed(seed);
	struct scene *scene = scene_new(UINT64_C(2) << 30);

	for (uint32_t stream = 0; stream < 24; stream++) {
		g_autofree bool *is_cached = g_new0(bool, CUBE_SIDE *CUBE_SIDE *CUBE_SIDE);

		for (int i = 0; i < 3; i++) {
			int axis = g_rand_int_range(random, 0, 3);

			scene_read_plane(scene, stream, axis,
					 5 + 7 * g_rand_int_range(random, 0, CUBE_PLANES),
					 g_rand_int_range(cuts, 8, 257), is_cached);
		}
	}
	return scene;
}

struct simulated scene_simulate(const struct scene *scene, const struct proposal *proposal)
{
	struct simulation simulation = inputs_simulation(&scene->inputs, UINT32_MAX);

	return proposal ? simulate(&simulation, &(struct mounted_layout){ proposal->workload,
									  .map = proposal->map })
			: simulate_passthrough(&simulation);
}

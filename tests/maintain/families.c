/* Three families of requirements share every block, so no single order can serve them all. */
#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "tests/maintain/scene.h"

/* The blocks of a cube, each in a file position far from any other's. */
enum {
	SIDE = 12,
	PLANE_BLOCKS = SIDE * SIDE,
	BLOCKS = SIDE * PLANE_BLOCKS,
	BLOCK_BYTES = 32 * KIB,
	SPACING_BYTES = 256 * KIB
};

#define OPTIONS "device=hdd,redundancy=3"

TestSuite(families, .init = allow_long_run);

static uint32_t block_in_plane(uint32_t plane, uint32_t index)
{
	static const uint32_t strides[3][3] = { { PLANE_BLOCKS, SIDE, 1 },
						{ SIDE, PLANE_BLOCKS, 1 },
						{ 1, PLANE_BLOCKS, SIDE } };
	const uint32_t *stride = strides[plane / SIDE];

	return plane % SIDE * stride[0] + index / SIDE * stride[1] + index % SIDE * stride[2];
}

/* Each word of a block is its number, plus 1. */
static void make_cube(struct rig *rig)
{
	auto_fd fd = must(open(in_dataset(rig, "cube"), O_WRONLY | O_CREAT, 0644));
	g_autofree uint32_t *words = g_malloc(BLOCK_BYTES);

	for (uint32_t block = 0; block < BLOCKS; block++) {
		for (size_t i = 0; i < BLOCK_BYTES / sizeof(*words); i++)
			words[i] = block + 1;
		must(write_fully(fd, words, BLOCK_BYTES, (uint64_t)block * SPACING_BYTES));
	}
	clear_fd(&fd);
	file_settle(in_dataset(rig, "cube"));
}

/* A run of its own, from a new mount. */
static void read_plane(struct rig *rig, uint32_t plane)
{
	g_autofree uint32_t *words = aligned_alloc(4096, BLOCK_BYTES);

	rig_remount(rig, OPTIONS);
	auto_fd fd = must(open(in_mount(rig, "cube"), O_RDONLY | O_DIRECT));

	for (uint32_t i = 0; i < PLANE_BLOCKS; i++) {
		uint32_t block = block_in_plane(plane, i);

		cr_assert_eq(read_fully(fd, words, BLOCK_BYTES, (uint64_t)block * SPACING_BYTES),
			     BLOCK_BYTES);
		cr_assert(words[0] == block + 1 &&
			  !memcmp(words, words + 1, BLOCK_BYTES - sizeof(*words)));
	}
}

/* The most blocks of a plane that lie side by side in a segment's file. */
static uint32_t longest_run(const char *path, uint32_t plane)
{
	auto_fd fd = must(open(path, O_RDONLY));
	uint32_t word, length = 0, longest = 0;

	for (uint64_t at = 4096; read_fully(fd, &word, sizeof(word), at) == sizeof(word);
	     at += BLOCK_BYTES) {
		bool belongs = false;

		for (uint32_t i = 0; i < PLANE_BLOCKS; i++)
			belongs |= block_in_plane(plane, i) + 1 == word;
		length = belongs ? length + 1 : 0;
		longest = MAX(longest, length);
	}
	return longest;
}

Test(families, each_lies_contiguous_in_the_segments_within_the_bound)
{
	auto_rig rig = rig_new();

	make_cube(rig);
	rig_mount(rig, OPTIONS);
	steady_the_pace(rig);
	for (uint32_t run = 0; run < 2 * 3 * SIDE; run++)
		read_plane(rig, run * 13 % (3 * SIDE));
	rig_remount(rig, OPTIONS);
	rig_command(rig, "optimize");
	g_auto(GStrv) segments = segments_in(in_state(rig, "store"));

	for (uint32_t plane = 0; plane < 3 * SIDE; plane++) {
		uint32_t longest = 0;

		for (char **path = segments; *path; path++)
			longest = MAX(longest, longest_run(*path, plane));
		cr_expect_geq(longest, PLANE_BLOCKS, "plane %u has %u blocks together", plane,
			      longest);
	}
	assert_stat(rig, "store.bytes", <=, 3.0 * BLOCKS * BLOCK_BYTES);
	assert_stat(rig, "layout.copies", >, 0);
	assert_stat(rig, "layout.seeks", <, 1.5);
	for (uint32_t axis = 0; axis < 3; axis++) {
		read_plane(rig, axis * SIDE + 5);
		assert_stat(rig, "reads.store_bytes", >=, 0.9 * PLANE_BLOCKS * BLOCK_BYTES);
	}
	rig_command(rig, "verify");
}

/* A walkthrough of the city in streets.h: its files, its walks and its requirements. */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "scripts/benchmarks/tools/streets.h"
#include "scripts/benchmarks/tools/tool.h"

enum { DEFAULT_BLOCKS = 32, FRAME_US = 100000, READ_US = 20, CHUNK_BYTES = 1 << 20 };

static const char usage[] =
	"usage: city data DIR [BLOCKS]     write the city, BLOCKS on a side (32 makes 1 GB)\n"
	"       city walk SEED [BLOCKS]    print one walk as a trace for replay\n"
	"       city requirements [BLOCKS] print the meshes that each step adds to the view\n";

static void write_level(const char *path, uint64_t size_bytes, uint64_t *noise)
{
	g_autofree void *chunk = g_malloc(CHUNK_BYTES);
	auto_fd fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666);

	if (fd < 0)
		err(1, "%s", path);
	for (uint64_t offset = 0; offset < size_bytes; offset += CHUNK_BYTES) {
		fill_with_noise(chunk, CHUNK_BYTES, noise);
		errno = -write_fully(fd, chunk, MIN(CHUNK_BYTES, size_bytes - offset), offset);
		if (errno)
			err(1, "%s", path);
	}
}

static void write_data(const struct city *city, const char *folder)
{
	uint64_t noise = 0;

	if (g_mkdir_with_parents(folder, 0777))
		err(1, "%s", folder);
	for (int level = 0; level < LEVELS; level++) {
		g_autofree char *path = g_strdup_printf("%s/lod%d.mesh", folder, level);

		write_level(path, city->file_bytes[level], &noise);
	}
}

/* A walk reads each mesh once, in the frame that first sees it. */
static void print_walk(const struct city *city, uint32_t seed)
{
	g_autoptr(GArray) route = city_route(city, seed);
	g_autofree bool *loaded = g_new0(bool, city->mesh_count);

	for (guint frame = 0; frame < route->len; frame++) {
		struct crossing here = g_array_index(route, struct crossing, frame);
		g_autoptr(GArray) view = city_view(city, here);
		uint64_t time_us = (uint64_t)frame * FRAME_US;

		for (guint i = 0; i < view->len; i++) {
			uint32_t number = g_array_index(view, uint32_t, i);
			const struct mesh *mesh = &city->meshes[number];

			if (loaded[number])
				continue;
			loaded[number] = true;
			printf("%" PRIu64 "\tlod%u.mesh\t%" PRIu64 "\t%u\n", time_us, mesh->level,
			       mesh->offset_bytes, mesh->size_bytes);
			time_us += READ_US;
		}
	}
}

static int compare_numbers(const void *a, const void *b)
{
	uint32_t left = *(const uint32_t *)a, right = *(const uint32_t *)b;

	return (left > right) - (left < right);
}

static GArray *sorted_view(const struct city *city, struct crossing from)
{
	GArray *view = city_view(city, from);

	g_array_sort(view, compare_numbers);
	return view;
}

static void print_step(const struct city *city, GArray *before, struct crossing to)
{
	if (MIN(to.x, to.y) < 1 || MAX(to.x, to.y) >= city->blocks)
		return;
	g_autoptr(GArray) after = sorted_view(city, to);
	const char *separator = "";

	for (guint i = 0; i < after->len; i++) {
		const uint32_t *number = &g_array_index(after, uint32_t, i);

		if (g_array_binary_search(before, number, compare_numbers, NULL))
			continue;
		printf("%s%u", separator, *number);
		separator = " ";
	}
	putchar('\n');
}

static void print_requirements(const struct city *city)
{
	for (int x = 1; x < city->blocks; x++) {
		for (int y = 1; y < city->blocks; y++) {
			g_autoptr(GArray) here = sorted_view(city, (struct crossing){ x, y });

			print_step(city, here, (struct crossing){ x + 1, y });
			print_step(city, here, (struct crossing){ x - 1, y });
			print_step(city, here, (struct crossing){ x, y + 1 });
			print_step(city, here, (struct crossing){ x, y - 1 });
		}
	}
}

int main(int argc, char **argv)
{
	const char *command = argc > 1 ? argv[1] : "";
	int words = g_str_equal(command, "requirements") ? 2 : 3, blocks = DEFAULT_BLOCKS;

	if (argc < words || argc > words + 1)
		exit_with_usage(usage);
	if (argc > words)
		blocks = (int)parse_number("BLOCKS", argv[words], MIN_BLOCKS, MAX_BLOCKS);
	struct city *city = city_new(blocks);

	if (g_str_equal(command, "data"))
		write_data(city, argv[2]);
	else if (g_str_equal(command, "walk"))
		print_walk(city, (uint32_t)parse_number("SEED", argv[2], 0, UINT32_MAX));
	else if (g_str_equal(command, "requirements"))
		print_requirements(city);
	else
		exit_with_usage(usage);
	city_free(city);
	return finish_output();
}

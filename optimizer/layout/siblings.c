/* A small file is found by a seek of its own, wherever its neighbours lie. In the store, the
 * neighbours that a later run wants come with the files that earlier ones read. */
#include <math.h>

#include "optimizer/layout/ranges.h"

enum { SMALL_FILE_BYTES = 256 * 1024, MIN_SMALL_FILES = 16 };

struct siblings_parameters {
	/* Of what was read: the first multiple that is tried, and each next one's of the last. */
	double first_share;
	double growth;
	double most_share;
};

static const struct siblings_parameters defaults = {
	.first_share = 1,
	.growth = 4,
	.most_share = 16,
};

static const struct parameter parameters[] = {
	PARAMETER(siblings_parameters, first_share, 0.01, 1000),
	PARAMETER(siblings_parameters, growth, 1.1, 100),
	PARAMETER(siblings_parameters, most_share, 0, 1000),
	{ 0 },
};

struct sibling {
	uint32_t file;
	uint32_t distance; /* in files, from the nearest that was read */
};

static int by_distance(const void *left, const void *right)
{
	return COMPARE(((const struct sibling *)left)->distance,
		       ((const struct sibling *)right)->distance);
}

static bool is_small(const struct file_tree *files, uint32_t file)
{
	return files->bytes[file] <= SMALL_FILE_BYTES;
}

void siblings_add(GArray *edges, const struct file_tree *files, const bool *file_is_read,
		  double share)
{
	g_autoptr(GArray) siblings =
		g_array_sized_new(FALSE, FALSE, sizeof(struct sibling), files->count);
	struct sibling *sibling = (struct sibling *)g_array_set_size(siblings, files->count)->data;
	uint32_t distance = files->count;
	double room_bytes = 0;

	for (uint32_t file = 0; file < files->count; file++) {
		distance = file_is_read[file] && is_small(files, file) ? 0 : distance + 1;
		sibling[file] = (struct sibling){ file, distance };
		if (!distance)
			room_bytes += (1 + share) * (double)files->bytes[file];
	}
	for (uint32_t file = files->count; file-- > 1;)
		sibling[file - 1].distance =
			MIN(sibling[file - 1].distance, sibling[file].distance + 1);
	g_array_sort(siblings, by_distance);
	for (uint32_t i = 0; i < files->count && room_bytes > 0; i++) {
		if (!is_small(files, sibling[i].file))
			continue;
		edges_add(edges, sibling[i].file, 0, files->bytes[sibling[i].file], false);
		room_bytes -= (double)files->bytes[sibling[i].file];
	}
}

static bool has_small_files(const struct file_tree *files)
{
	uint32_t count = 0;

	for (uint32_t file = 0; file < files->count; file++)
		count += files->bytes[file] && is_small(files, file);
	return count >= MIN_SMALL_FILES;
}

static bool vary(const struct inputs *inputs, struct candidate *candidate, unsigned int step)
{
	const struct siblings_parameters *tuned =
		tuning_parameters(inputs->setup.tuning, &siblings_policy.about);

	candidate->sibling_share = tuned->first_share * pow(tuned->growth, step);
	return candidate->sibling_share <= tuned->most_share && has_small_files(&inputs->files);
}

const struct layout_policy siblings_policy = {
	.about = { "siblings", "store unread small files beside read ones", true, &defaults,
		   parameters },
	.vary = vary,
	.most_losses = 1,
	.needs_held_back_runs = true,
};

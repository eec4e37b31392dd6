/* A small file is found by a seek of its own, wherever its neighbours lie. In the store, the
 * neighbours that a later run wants come with the files that earlier ones read. */
#include "optimizer/layout/cut.h"

enum { SMALL_FILE_BYTES = 256 * 1024, MIN_SMALL_FILES = 16 };

/* The multiples of what was read that are tried. */
static const double shares[] = { 1, 4, 16 };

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

bool *siblings_choose(const struct file_tree *files, const bool *file_is_read, double share)
{
	g_autoptr(GArray) siblings =
		g_array_sized_new(FALSE, FALSE, sizeof(struct sibling), files->count);
	struct sibling *sibling = (struct sibling *)g_array_set_size(siblings, files->count)->data;
	bool *is_chosen = g_new0(bool, files->count);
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
		is_chosen[sibling[i].file] = true;
		room_bytes -= (double)files->bytes[sibling[i].file];
	}
	return is_chosen;
}

static bool vary(const struct inputs *inputs, struct candidate *candidate, unsigned int step)
{
	uint32_t small_count = 0;

	if (step == G_N_ELEMENTS(shares))
		return false;
	for (uint32_t file = 0; file < inputs->files.count; file++)
		small_count += inputs->files.bytes[file] && is_small(&inputs->files, file);
	candidate->sibling_share = shares[step];
	return small_count >= MIN_SMALL_FILES;
}

const struct layout_policy siblings_policy = {
	.about = { "siblings", "store unread small files beside read ones", .is_optional = true },
	.vary = vary,
	.most_losses = 2,
	.needs_held_back_runs = true,
};

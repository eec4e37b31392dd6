#include "optimizer/copy_move/choice.h"

#include <string.h>

/* In a dense stretch, no gap is longer than this part of a seek. */
#define DENSE_PART 16

enum greed { GREED_SIZE, GREED_DENSITY };

void chooser_init(struct chooser *chooser, const struct copy_list *list)
{
	uint32_t longest = longest_requirement(list->problem);

	*chooser = (struct chooser){
		.list = list,
		.seek = seek_of(list->problem),
		.chosen = g_new0(uint32_t, longest),
		.taken = g_new(uint32_t, longest),
		.tally = g_new0(uint32_t, longest),
	};
}

void chooser_destroy(struct chooser *chooser)
{
	g_free(chooser->chosen);
	g_free(chooser->option);
	g_free(chooser->spare);
	g_free(chooser->stretch);
	g_free(chooser->taken);
	g_free(chooser->tally);
	heap_destroy(&chooser->heap);
}

static void add_option(struct chooser *chooser, uint32_t copy, uint32_t slot)
{
	const struct copy_list *list = chooser->list;

	if (chooser->option_count == chooser->capacity) {
		uint32_t capacity = chooser->capacity = 2 * chooser->capacity + 64;

		chooser->option = g_renew(struct located, chooser->option, capacity);
		chooser->spare = g_renew(struct located, chooser->spare, capacity);
		chooser->stretch =
			g_renew(struct option_range, chooser->stretch, 2 * (size_t)capacity);
		heap_destroy(&chooser->heap);
		heap_init(&chooser->heap, 2 * capacity);
	}
	chooser->option[chooser->option_count++] =
		(struct located){ copy_start(list, copy), list->copy[copy].size, slot };
}

/* Adds to `count` stretches those whose gaps are all below `reach`, and returns the new count. */
static uint32_t cut_stretches(struct chooser *chooser, int64_t reach, uint32_t count)
{
	const struct located *option = chooser->option;

	for (uint32_t first = 0, end = 1; end <= chooser->option_count; end++) {
		if (end == chooser->option_count ||
		    option[end].start - located_end(&option[end - 1]) >= reach) {
			chooser->stretch[count++] = (struct option_range){ first, end };
			first = end;
		}
	}
	return count;
}

static bool is_wanted(const struct chooser *chooser, uint32_t option)
{
	return chooser->taken[chooser->option[option].id] == NONE;
}

/* The shortest part of a stretch that has every wanted unit of it, and the size of those. */
static int64_t narrow(struct chooser *chooser, struct option_range whole, struct option_range *part)
{
	const struct located *option = chooser->option;
	uint32_t *tally = chooser->tally;
	uint32_t first = whole.first;
	int64_t size = 0, shortest = 0;

	*part = (struct option_range){ first, first };
	for (uint32_t last = first; last < whole.end; last++) {
		if (!is_wanted(chooser, last))
			continue;

		bool is_new = !tally[option[last].id]++;

		for (; tally[option[first].id] != 1; first++)
			tally[option[first].id] -= is_wanted(chooser, first);

		int64_t span = located_end(&option[last]) - option[first].start;

		size += is_new ? option[last].size : 0;
		if (is_new || span < shortest) {
			shortest = span;
			*part = (struct option_range){ first, last + 1 };
		}
	}
	for (; first < whole.end; first++)
		tally[option[first].id] = 0;
	chooser->work += whole.end - whole.first;
	return size;
}

/* Gives a stretch its place in the heap, by what it has of the units that are still wanted. */
static struct option_range rate(struct chooser *chooser, uint32_t id, enum greed greed)
{
	struct option_range part;
	double size = (double)narrow(chooser, chooser->stretch[id], &part);

	if (part.first == part.end) {
		heap_remove(&chooser->heap, id);
		return part;
	}

	int64_t span =
		located_end(&chooser->option[part.end - 1]) - chooser->option[part.first].start;
	double density = size / (double)(span + chooser->seek.cost);

	/* A density is at most 1, so it only decides between equal sizes. */
	heap_set(&chooser->heap, id, greed == GREED_SIZE ? size + density : density);
	return part;
}

/* Fills `taken`, from the best stretch down. */
static void cover(struct chooser *chooser, enum greed greed)
{
	uint32_t count = cut_stretches(chooser, chooser->seek.reach, 0);
	uint32_t wanted = chooser->length;

	if (greed == GREED_DENSITY)
		count = cut_stretches(chooser, chooser->seek.cost / DENSE_PART + 1, count);
	memset(chooser->taken, 0xff, wanted * sizeof(*chooser->taken));
	for (uint32_t id = 0; id < count; id++)
		rate(chooser, id, greed);
	while (wanted) {
		uint32_t id = chooser->heap.entry->id;
		struct option_range part = rate(chooser, id, greed);

		if (chooser->heap.entry->id != id)
			continue;
		for (uint32_t option = part.first; option < part.end; option++) {
			if (is_wanted(chooser, option)) {
				chooser->taken[chooser->option[option].id] = option;
				wanted--;
			}
		}
	}
	heap_remove_all(&chooser->heap);
	chooser->work += 4 * (uint64_t)count;
}

/* Makes `taken` the choice if its gaps cost less than `least`, and returns the lower. */
static int64_t keep_cheaper(struct chooser *chooser, const uint32_t *unit, int64_t least)
{
	const struct copy_list *list = chooser->list;
	uint32_t count = 0;

	for (uint32_t option = 0; option < chooser->option_count; option++)
		if (chooser->taken[chooser->option[option].id] == option)
			chooser->spare[count++] = chooser->option[option];

	int64_t cost = located_gap_cost(chooser->seek, chooser->spare, count);

	if (cost >= least)
		return least;
	for (const struct located *located = chooser->spare; located < chooser->spare + count;
	     located++) {
		uint32_t copy = unit[located->id];

		while (copy_start(list, copy) != located->start)
			copy = list->copy[copy].sibling;
		chooser->chosen[located->id] = copy;
	}
	return cost;
}

int64_t choose_copies(struct chooser *chooser, uint32_t requirement)
{
	const struct problem *problem = chooser->list->problem;
	const uint32_t *unit = problem->units + problem->first[requirement];
	const struct listed_copy *all = chooser->list->copy;
	int64_t least = INT64_MAX;

	chooser->length = problem_length(problem, requirement);
	chooser->option_count = 0;
	for (uint32_t slot = 0; problem->home && slot < chooser->length; slot++)
		add_option(chooser, unit[slot], slot);
	for (uint32_t slot = 0; slot < chooser->length; slot++)
		for (uint32_t copy = all[unit[slot]].sibling; copy != NONE;
		     copy = all[copy].sibling)
			add_option(chooser, copy, slot);
	located_sort(chooser->option, chooser->spare, chooser->option_count);
	chooser->work = 4 * (uint64_t)chooser->option_count;
	/* The first options are then the dataset's copies, or the only ones that there are. */
	if (problem->home || chooser->option_count == chooser->length) {
		for (uint32_t option = 0; option < chooser->length; option++)
			chooser->taken[chooser->option[option].id] = option;
		least = keep_cheaper(chooser, unit, least);
	}
	for (enum greed greed = GREED_SIZE;
	     greed <= GREED_DENSITY && least && chooser->option_count > chooser->length; greed++) {
		cover(chooser, greed);
		least = keep_cheaper(chooser, unit, least);
	}
	return least;
}

struct layout layout_from_sequence(const struct problem *problem, const uint32_t *unit_at,
				   uint32_t count, const struct search *search)
{
	g_autofree bool *has_copy = g_new0(bool, problem->unit_count);
	uint32_t references = problem_reference_count(problem);
	struct layout layout = {
		.unit_at = g_new(uint32_t, (size_t)count + problem->unit_count),
		.copy_used = g_new(uint32_t, references),
	};
	struct chooser chooser;
	struct copy_list list;
	bool stopped = false;

	for (uint32_t at = 0; at < count; at++) {
		layout.unit_at[layout.copy_count++] = unit_at[at];
		has_copy[unit_at[at]] = true;
	}
	for (uint32_t i = 0; !problem->home && i < references; i++) {
		if (!has_copy[problem->units[i]])
			layout.unit_at[layout.copy_count++] = problem->units[i];
		has_copy[problem->units[i]] = true;
	}
	copy_list_init(&list, problem, layout.unit_at, layout.copy_count);
	chooser_init(&chooser, &list);
	for (uint32_t r = 0; r < problem->requirement_count; r++) {
		stopped = stopped || search_stopped(search);
		if (!stopped)
			choose_copies(&chooser, r);
		for (uint32_t i = problem->first[r]; i < problem->first[r + 1]; i++) {
			uint32_t copy = stopped ? list.copy[problem->units[i]].sibling
						: chooser.chosen[i - problem->first[r]];

			layout.copy_used[i] = copy != NONE && copy_is_stored(&list, copy)
						      ? copy - list.head - 1
						      : FROM_DATASET;
		}
	}
	chooser_destroy(&chooser);
	copy_list_destroy(&list);
	return layout;
}

#include "fs/base/suggest.h"

#include <errno.h>
#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

enum { LONGEST_WORD = 40, SHORTEST_PREFIX = 3 };

static bool same_letter(char a, char b)
{
	return g_ascii_tolower(a) == g_ascii_tolower(b);
}

/* How many letters have to be added, dropped, changed or swapped with a neighbour. */
static size_t edit_distance(const char *a, size_t a_length, const char *b, size_t b_length)
{
	size_t cost[LONGEST_WORD + 1][LONGEST_WORD + 1];

	for (size_t i = 0; i <= a_length; i++) {
		for (size_t j = 0; j <= b_length; j++) {
			if (!i || !j) {
				cost[i][j] = i + j;
				continue;
			}
			size_t best = cost[i - 1][j - 1] + !same_letter(a[i - 1], b[j - 1]);

			best = MIN(best, MIN(cost[i - 1][j], cost[i][j - 1]) + 1);
			if (i > 1 && j > 1 && same_letter(a[i - 1], b[j - 2]) &&
			    same_letter(a[i - 2], b[j - 1]))
				best = MIN(best, cost[i - 2][j - 2] + 1);
			cost[i][j] = best;
		}
	}
	return cost[a_length][b_length];
}

const char *suggest_nearest(const char *word, const char *const *candidates)
{
	const char *nearest = NULL;
	size_t least = SIZE_MAX, length = strlen(word);

	for (; length <= LONGEST_WORD && *candidates; candidates++) {
		size_t other_length = strlen(*candidates);

		if (other_length > LONGEST_WORD)
			continue;
		size_t distance = edit_distance(word, length, *candidates, other_length);
		bool is_prefix = length >= SHORTEST_PREFIX &&
				 !g_ascii_strncasecmp(word, *candidates, length);

		if (is_prefix)
			distance = MIN(distance, 1);
		if (distance < least && (is_prefix || distance <= MAX(length, other_length) / 3)) {
			least = distance;
			nearest = *candidates;
		}
	}
	return nearest;
}

int refuse_unknown_name(const char *kind, const char *name, const char *const *candidates,
			const char *listing_command, struct failure *why)
{
	const char *nearest = suggest_nearest(name, candidates);

	if (nearest)
		return fail(why, -EINVAL, "unknown %s '%s'; did you mean '%s'?", kind, name,
			    nearest);
	return fail(why, -EINVAL, "unknown %s '%s'; '%s' lists them", kind, name, listing_command);
}

/* Which of the copies that exist a requirement reads.
 *
 * That is a set cover, whose sets are the stretches in which copies of its units lie close
 * together. The choice is the cheapest of the dataset alone and two greedy covers. Under plain
 * EST it is the shortest span there is.
 */
#pragma once

#include "optimizer/copy_move/copy_list.h"
#include "optimizer/heap.h"

struct option_range {
	uint32_t first; /* of the options */
	uint32_t end;
};

/* Working memory. A slot is a unit's index within the requirement. */
struct chooser {
	const struct copy_list *list;
	struct seek seek;
	uint32_t *chosen; /* by slot: the copy, after choose_copies() */

	uint32_t length; /* of the requirement */
	uint32_t option_count;
	uint32_t capacity;
	struct located *option; /* every copy of its units, by address; the id is the slot */
	struct located *spare;
	struct option_range *stretch;
	struct heap heap; /* of stretches */
	uint32_t *taken;  /* by slot: an option, or NONE */
	uint32_t *tally;  /* by slot; zero between uses */
	uint64_t work;	  /* of the last choice */
};

void chooser_init(struct chooser *chooser, const struct copy_list *list);
void chooser_destroy(struct chooser *chooser);

/* Returns what the gaps between the chosen copies cost. Of equals, the dataset's win. */
int64_t choose_copies(struct chooser *chooser, uint32_t requirement);

/* A store of exactly these copies, in which units may repeat or be missing. Each requirement takes
 * the cheapest copies that it finds, there or in the dataset. If there is no dataset, the missing
 * units that are read are appended. */
struct layout layout_from_sequence(const struct problem *problem, const uint32_t *unit_at,
				   uint32_t count, const struct search *search);

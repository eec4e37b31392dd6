/* An order of the units that needs few seeks.
 *
 * EST charges a gap by its length. A disk charges at most one seek for it, so to a disk it matters
 * how many runs a requirement is in, and not how far apart they are. This joins units into ever
 * longer chains, always those first that save the most seeks for the fewest idle bytes.
 * Once they are many seeks long, joining gains little, and they are ordered for a low EST. */
#include <fcntl.h>
#include <math.h>

#include "optimizer/copy_move/copy_move.h"
#include "optimizer/layout/order.h"
enum {
	/* A chain looks for partners this far along each of its requirements. */
	PARTNER_REACH = 64,
	MAX_ROUNDS = 200,
	RELAX_ROUNDS = 20,
	/* Two chains of this many seeks are not joined. */
	LONG_SEEKS = 16,
};

/* These three are shares: of a seek, that each chain counts as longer, so that likeness matters
 * even between the smallest; of a seek, below which a chain is a crumb; and of the offers, that a
 * round takes. */
#define SIZE_BIAS 0.03F
#define CRUMB_SIZE 0.02
#define OFFERS_TAKEN 0.4

/* Neighbours in the dataset stay together if they have this share of their users in common, up to
 * this share of a seek. */
#define RUN_LIKENESS 0.1F
#define RUN_SIZE 0.25

/* Two ends to join are a's end * 2 + b's end. */
enum { TAIL_TO_HEAD = 2, BEST_ENDS = -1 };

/* A requirement's use of a chain. One that is a seek away from both ends is forgotten. */
struct chain_use {
	uint32_t requirement;
	uint32_t reference; /* its first one, in the problem's units */
	uint32_t gap[2];    /* from each end of the chain to the nearest unit that it reads */
};

/* A chain is known by one of its units. Links have no direction, so turning one round is free. */
struct chain {
	struct chain_use *uses; /* by requirement */
	uint32_t use_count;
	uint32_t size; /* up to the seek size */
	uint64_t whole_size;
	uint32_t ends[2];
	uint32_t joined_to; /* NONE while it stands for itself */
	uint32_t changed_in;
	float weight; /* of its uses */
};

/* A use, as its requirement sees it. */
struct stay {
	uint32_t chain, gap;
};

struct offer {
	uint32_t chain, partner;
	float price; /* idle bytes read for each byte's worth of seeks saved */
};

struct tally {
	float saved, common_weight;
};

struct chaining {
	const struct problem *problem;
	uint32_t seek_size;
	struct chain *chains;
	uint32_t (*links)[2]; /* each unit's neighbours, or NONE */
	GArray *open;	      /* the chains that may still find a partner */

	struct stay *stays; /* each requirement's, packed at its first reference */
	uint32_t *stay_count;
	uint32_t *stay_of; /* by reference */
	struct tally *tallies;
	GArray *tallied;
};

static float saving(const struct chaining *chaining, uint32_t requirement, uint32_t gap)
{
	return (float)chaining->problem->weight[requirement] *
	       (float)(chaining->seek_size - MIN(gap, chaining->seek_size));
}

/* Returns the ends at which joining two chains saves most. Sets `likeness`: of the weight that uses
 * either chain, the share that uses both. */
static int compare_chains(const struct chaining *chaining, uint32_t a_name, uint32_t b_name,
			  float *likeness)
{
	const struct chain *a = &chaining->chains[a_name], *b = &chaining->chains[b_name];
	const struct chain_use *x = a->uses, *y = b->uses;
	float saved[4] = { 0 }, common = 0;
	int best = TAIL_TO_HEAD;

	while (x < a->uses + a->use_count && y < b->uses + b->use_count) {
		int order = COMPARE(x->requirement, y->requirement);

		if (!order)
			common += (float)chaining->problem->weight[x->requirement];
		for (int ends = 0; !order && ends < 4; ends++)
			saved[ends] += saving(chaining, x->requirement,
					      x->gap[ends / 2] + y->gap[ends % 2]);
		x += order <= 0;
		y += order >= 0;
	}
	for (int ends = 0; ends < 4; ends++)
		if (saved[ends] > saved[best])
			best = ends;
	*likeness = common / fmaxf(a->weight + b->weight - common, 1);
	return best;
}

/* The joined chain runs from a's free end to b's, and goes by a's name. */
static void join_ends(struct chaining *chaining, uint32_t a_name, uint32_t b_name, int ends)
{
	g_assert(a_name < b_name);
	if (ends == BEST_ENDS)
		ends = compare_chains(chaining, a_name, b_name, &(float){ 0 });

	struct chain *a = &chaining->chains[a_name], *b = &chaining->chains[b_name];
	int a_end = ends / 2, b_end = ends % 2;
	const struct chain_use *x = a->uses, *x_end = x + a->use_count;
	const struct chain_use *y = b->uses, *y_end = y + b->use_count;
	uint32_t far = chaining->seek_size;
	struct chain joined = { .uses = g_new(struct chain_use, a->use_count + b->use_count),
				.size = MIN(a->size + b->size, far),
				.whole_size = a->whole_size + b->whole_size,
				.ends = { a->ends[!a_end], b->ends[!b_end] },
				.joined_to = NONE };

	while (x < x_end || y < y_end) {
		int order = x == x_end	 ? 1
			    : y == y_end ? -1
					 : COMPARE(x->requirement, y->requirement);
		struct chain_use use = order <= 0 ? *x : *y;

		use.gap[0] = order <= 0 ? x->gap[!a_end] : MIN(a->size + y->gap[b_end], far);
		use.gap[1] = order >= 0 ? y->gap[!b_end] : MIN(b->size + x->gap[a_end], far);
		x += order <= 0;
		y += order >= 0;
		if (use.gap[0] == far && use.gap[1] == far)
			continue;
		joined.uses[joined.use_count++] = use;
		joined.weight += (float)chaining->problem->weight[use.requirement];
	}
	uint32_t *a_links = chaining->links[a->ends[a_end]],
		 *b_links = chaining->links[b->ends[b_end]];

	a_links[a_links[0] != NONE] = b->ends[b_end];
	b_links[b_links[0] != NONE] = a->ends[a_end];
	g_free(a->uses);
	g_free(b->uses);
	*a = joined;
	*b = (struct chain){ .joined_to = a_name };
}

/* Makes a chain of each unit, and joins those that are alike and neighbours in the dataset. Future
 * reads will begin and end at other places, and must not find the pieces of one range far apart. */
static void begin_chains(struct chaining *chaining)
{
	const struct problem *problem = chaining->problem;
	struct chain *chains = chaining->chains;
	g_autofree float *likeness = g_new0(float, problem->unit_count); /* to the unit before */

	for (uint32_t i = 0; i < problem_reference_count(problem); i++)
		chains[problem->units[i]].use_count++;
	for (uint32_t u = 0; u < problem->unit_count; u++) {
		chains[u] = (struct chain){ .uses = g_new(struct chain_use, chains[u].use_count),
					    .size = MIN(problem->unit_size[u], chaining->seek_size),
					    .whole_size = problem->unit_size[u],
					    .ends = { u, u },
					    .joined_to = NONE };
		chaining->links[u][0] = chaining->links[u][1] = NONE;
		g_array_append_val(chaining->open, u);
	}
	for (uint32_t r = 0; r < problem->requirement_count; r++) {
		for (uint32_t i = problem->first[r]; i < problem->first[r + 1]; i++) {
			struct chain *chain = &chains[problem->units[i]];

			chain->uses[chain->use_count++] = (struct chain_use){ r, i, { 0, 0 } };
			chain->weight += (float)problem->weight[r];
		}
	}
	for (uint32_t u = 1; u < problem->unit_count; u++)
		compare_chains(chaining, u - 1, u, &likeness[u]);
	for (uint32_t u = 1, first = 0; u < problem->unit_count; u++) {
		if (likeness[u] >= RUN_LIKENESS &&
		    chains[first].size + chains[u].size <= chaining->seek_size * RUN_SIZE)
			join_ends(chaining, first, u, TAIL_TO_HEAD);
		else
			first = u;
	}
}

/* Chains with the very same users belong together, and would all compete for one partner. */
static void join_twins(struct chaining *chaining)
{
	g_autofree uint64_t *hash =
		g_new0(uint64_t, chaining->problem->unit_count); /* of the users */
	g_autoptr(GHashTable) seen = g_hash_table_new(g_int64_hash, g_int64_equal);

	for (uint32_t u = 0; u < chaining->problem->unit_count; u++) {
		for (uint32_t i = 0; i < chaining->chains[u].use_count; i++)
			hash[u] += scramble(chaining->chains[u].uses[i].requirement);

		const uint64_t *twin = g_hash_table_lookup(seen, &hash[u]);

		if (twin)
			join_ends(chaining, (uint32_t)(twin - hash), u, BEST_ENDS);
		else if (hash[u])
			g_hash_table_add(seen, &hash[u]);
	}
}

/* Lists, for each requirement, the open chains that it uses, in the order of reading. */
static void list_stays(struct chaining *chaining)
{
	const struct problem *problem = chaining->problem;
	struct stay *stays = chaining->stays;

	memset(stays, 0xff, problem->first[problem->requirement_count] * sizeof(*stays));
	for (uint32_t i = 0; i < chaining->open->len; i++) {
		uint32_t name = g_array_index(chaining->open, uint32_t, i);
		const struct chain *chain = &chaining->chains[name];

		for (const struct chain_use *use = chain->uses;
		     use < chain->uses + chain->use_count; use++)
			stays[use->reference] =
				(struct stay){ name, MIN(use->gap[0], use->gap[1]) };
	}
	for (uint32_t r = 0; r < problem->requirement_count; r++) {
		uint32_t packed = problem->first[r];

		for (uint32_t i = problem->first[r]; i < problem->first[r + 1]; i++) {
			if (stays[i].chain == NONE)
				continue;
			chaining->stay_of[i] = packed;
			stays[packed++] = stays[i];
		}
		chaining->stay_count[r] = packed - problem->first[r];
	}
}

static struct offer best_offer(struct chaining *chaining, uint32_t name)
{
	const struct chain *chain = &chaining->chains[name];
	struct offer best = { name, NONE, INFINITY };

	/* Its possible partners are the chains that its users read shortly before or after it. */
	for (const struct chain_use *use = chain->uses; use < chain->uses + chain->use_count;
	     use++) {
		uint32_t first = chaining->problem->first[use->requirement];
		uint32_t own = chaining->stay_of[use->reference];
		uint32_t end = MIN(first + chaining->stay_count[use->requirement],
				   own + PARTNER_REACH + 1);

		for (uint32_t i = own - MIN(own - first, PARTNER_REACH); i < end; i++) {
			const struct stay *stay = &chaining->stays[i];
			struct tally *tally = &chaining->tallies[stay->chain];

			if (i == own)
				continue;
			if (tally->common_weight == 0)
				g_array_append_val(chaining->tallied, stay->chain);
			tally->common_weight += (float)chaining->problem->weight[use->requirement];
			tally->saved += saving(chaining, use->requirement,
					       stay->gap + chaining->stays[own].gap);
		}
	}
	for (uint32_t i = 0; i < chaining->tallied->len; i++) {
		uint32_t partner = g_array_index(chaining->tallied, uint32_t, i);
		const struct chain *other = &chaining->chains[partner];
		struct tally tally = chaining->tallies[partner];
		float bias = SIZE_BIAS * (float)chaining->seek_size;
		float idle = (chain->weight - tally.common_weight) * ((float)other->size + bias) +
			     (other->weight - tally.common_weight) * ((float)chain->size + bias);

		chaining->tallies[partner] = (struct tally){ 0, 0 };
		if (MIN(chain->whole_size, other->whole_size) <
			    (uint64_t)LONG_SEEKS * chaining->seek_size &&
		    tally.saved > 0 && idle / tally.saved < best.price)
			best = (struct offer){ name, partner, idle / tally.saved };
	}
	g_array_set_size(chaining->tallied, 0);
	return best;
}

static int by_price(const void *left, const void *right)
{
	return COMPARE(((const struct offer *)left)->price, ((const struct offer *)right)->price);
}

/* Each open chain offers to join its best partner. A chain that finds none is closed. */
static void play_round(struct chaining *chaining, uint32_t round, const struct search *search)
{
	g_autoptr(GArray) offers = g_array_new(FALSE, FALSE, sizeof(struct offer));
	uint32_t *open = (uint32_t *)chaining->open->data, reused = 0;
	struct chain *chains = chaining->chains;

	/* A chain that has been joined to another has no uses left, and so finds no partner. */
	list_stays(chaining);
	for (uint32_t i = 0; i < chaining->open->len && !search_stopped_at(search, i); i++) {
		struct offer offer = best_offer(chaining, open[i]);

		if (offer.partner == NONE)
			continue;
		g_array_append_val(offers, offer);
		open[reused++] = open[i];
	}
	g_array_set_size(chaining->open, reused);
	g_array_sort(offers, by_price);
	/* Only the better offers are taken: the others may get better ones from the longer chains.
	 */
	for (uint32_t i = 0; i < offers->len * OFFERS_TAKEN; i++) {
		uint32_t name = g_array_index(offers, struct offer, i).chain;
		uint32_t partner = g_array_index(offers, struct offer, i).partner;

		while (chains[partner].joined_to != NONE)
			partner = chains[partner].joined_to;
		/* An offer holds only for the chains as they were, but a crumb changes its partner
		 * so little that many may join one in a round. */
		if (chains[name].joined_to != NONE || chains[name].changed_in == round ||
		    partner == name ||
		    (chains[partner].changed_in == round &&
		     chains[name].size > chaining->seek_size * CRUMB_SIZE))
			continue;
		join_ends(chaining, MIN(name, partner), MAX(name, partner), BEST_ENDS);
		chains[MIN(name, partner)].changed_in = round;
	}
}

/* Orders the chains for a low EST, as the units of a coarser problem, and lists their units. */
static uint32_t *order_chains(const struct chaining *chaining, const struct search *search)
{
	const struct problem *problem = chaining->problem;
	g_autofree uint32_t *number =
		g_new(uint32_t, problem->unit_count); /* of each unit's chain */
	g_autofree uint32_t *first_unit = g_new(uint32_t, problem->unit_count); /* by that number */
	uint32_t *sizes_kib = g_new(uint32_t, problem->unit_count);
	struct problem coarse = { .unit_size = sizes_kib };

	/* A chain is joined to one of a lower name, so that one is numbered by now. */
	for (uint32_t u = 0; u < problem->unit_count; u++) {
		const struct chain *chain = &chaining->chains[u];

		number[u] =
			chain->joined_to == NONE ? coarse.unit_count++ : number[chain->joined_to];
		if (chain->joined_to != NONE)
			continue;
		sizes_kib[number[u]] = (uint32_t)MIN(chain->whole_size / 1024 + 1, UINT32_MAX);
		first_unit[number[u]] = chain->ends[0];
		g_free(chain->uses);
	}
	problem_group_units(&coarse, problem, number);

	g_autofree uint32_t *bisection = order_by_bisection(&coarse, search);
	struct layout layout = layout_from_order(&coarse, bisection);
	uint32_t *order = g_new(uint32_t, problem->unit_count), *next = order;

	layout_relax(&coarse, &layout, RELAX_ROUNDS, search);
	layout_refine(&coarse, &layout, 1, EFFORT_QUICK, search);
	for (uint32_t i = 0; i < layout.copy_count; i++) {
		for (uint32_t unit = first_unit[layout.unit_at[i]], from = NONE; unit != NONE;) {
			uint32_t onward = chaining->links[unit][chaining->links[unit][0] == from];

			*next++ = from = unit;
			unit = onward;
		}
	}
	g_assert(next - order == problem->unit_count);
	layout_free(&layout);
	problem_clear(&coarse);
	return order;
}

uint32_t *order_by_chaining(const struct problem *problem, const struct search *search)
{
	uint32_t reference_count = problem->first[problem->requirement_count];
	g_autofree struct chain *chains = g_new0(struct chain, problem->unit_count);
	g_autofree void *links = g_new(uint32_t, 2 * (size_t)problem->unit_count);
	g_autofree struct stay *stays = g_new(struct stay, reference_count + 1);
	g_autofree uint32_t *stay_count = g_new(uint32_t, problem->requirement_count);
	g_autofree uint32_t *stay_of = g_new(uint32_t, reference_count);
	g_autofree struct tally *tallies = g_new0(struct tally, problem->unit_count);
	g_autoptr(GArray) open = g_array_new(FALSE, FALSE, sizeof(uint32_t));
	g_autoptr(GArray) tallied = g_array_new(FALSE, FALSE, sizeof(uint32_t));
	struct chaining chaining = { problem,	 (uint32_t)problem->seek_size,
				     chains,	 links,
				     open,	 stays,
				     stay_count, stay_of,
				     tallies,	 tallied };

	begin_chains(&chaining);
	join_twins(&chaining);
	for (uint32_t round = 1; round <= MAX_ROUNDS && open->len && !search_stopped(search);
	     round++)
		play_round(&chaining, round, search);
	return order_chains(&chaining, search);
}

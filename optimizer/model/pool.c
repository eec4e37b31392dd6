#include "optimizer/model/pool.h"

#include <math.h>

#include "optimizer/model/transitions.h"

enum {
	/* A pool is open to further stretches until so many runs have read it. */
	ENOUGH_RUNS = 3,
	/* A requirement that only one run has read is pooled if it is longer than this, in
	 * stretches that are not. Shorter ones would lose more of the order, by which the forecast
	 * looks ahead. */
	STRETCH_UNITS = 768,
	/* A stretch is held against so many others of each of its units, and keeps the best few. */
	COMPARED_USERS = 32,
	PARTNERS = 8,
};

/* Where this share of the reads has repeated in order, nothing is pooled. The rest is then likely
 * to repeat so too, and a pool would blur the order. */
#define ALIGNED_SHARE 0.25
/* The share of all reads that sets the standard for likeness: those with the best partners. */
#define BEST_SHARE 0.2

#define ALL_RUNS (~(run_set)0)

struct stretch {
	uint32_t requirement;
	uint32_t first, end; /* into the workload's reads */
	float size;	     /* the sum of its units' rarities */
	uint32_t pool;	     /* the first of its stretches */
	uint32_t next;	     /* in the pool, or NONE */
	uint32_t number;     /* of the requirement that it becomes part of */

	/* Of the pool, if this is its first: */
	uint32_t count;
	run_set runs; /* ALL_RUNS for a requirement that is left as it is */
};

struct pair {
	uint32_t a, b;
	float likeness; /* from 0 to 1 */
};

struct pooling {
	const struct workload *workload;
	struct stretch *stretches;
	uint32_t count;
	uint32_t *first_stretch; /* by requirement */
};

static bool is_open(const struct stretch *pool)
{
	return __builtin_popcountll(pool->runs) < ENOUGH_RUNS;
}

/* A unit that many requirements read says little of any. */
static float rarity(const struct workload *workload, uint32_t unit)
{
	return 1 / (float)(workload->first_user[unit + 1] - workload->first_user[unit] + 1);
}

static bool repeats_in_order(const struct workload *workload, const run_set *runs)
{
	double reads[2] = { 0, 0 }; /* by whether several runs have made them */

	for (uint32_t r = 0; r < workload->requirement_count; r++)
		reads[__builtin_popcountll(runs[r]) > 1] +=
			(double)workload->weight[r] *
			(workload->first_read[r + 1] - workload->first_read[r]);
	return reads[true] > ALIGNED_SHARE * (reads[false] + reads[true]);
}

static void cut_stretches(struct pooling *pooling, const run_set *runs)
{
	const struct workload *workload = pooling->workload;
	GArray *stretches = g_array_new(FALSE, FALSE, sizeof(struct stretch));
	bool leaves_all = repeats_in_order(workload, runs);

	for (uint32_t r = 0; r < workload->requirement_count; r++) {
		struct stretch stretch = { r, .end = workload->first_read[r], .next = NONE,
					   .count = 1, .runs = runs[r] };
		uint32_t end = workload->first_read[r + 1];

		if (leaves_all || end - stretch.end <= STRETCH_UNITS ||
		    __builtin_popcountll(runs[r]) > 1)
			stretch.runs = ALL_RUNS;
		for (uint32_t left = is_open(&stretch) ? (end - stretch.end - 1) / STRETCH_UNITS + 1
						       : 1;
		     left; left--) {
			stretch.first = stretch.end;
			stretch.end += (end - stretch.first) / left;
			stretch.pool = stretches->len;
			stretch.size = 0;
			for (uint32_t i = stretch.first; i < stretch.end; i++)
				stretch.size += rarity(workload, workload->reads[i]);
			g_array_append_val(stretches, stretch);
		}
		pooling->first_stretch[r + 1] = stretches->len;
	}
	pooling->count = stretches->len;
	pooling->stretches = array_items(stretches);
}

/* Lists each unit's open stretches. */
static uint32_t *list_users(const struct pooling *pooling, uint32_t *first_user)
{
	const struct workload *workload = pooling->workload;
	const struct stretch *end = pooling->stretches + pooling->count;

	/* Shifted by one, the bounds serve as cursors and end up in place. */
	for (const struct stretch *stretch = pooling->stretches; stretch < end; stretch++)
		for (uint32_t i = stretch->first; is_open(stretch) && i < stretch->end; i++)
			first_user[workload->reads[i] + 2]++;
	counts_to_bounds(first_user, workload->units->count + 1);
	uint32_t *users = g_new(uint32_t, first_user[workload->units->count + 1] + 1);

	for (const struct stretch *stretch = pooling->stretches; stretch < end; stretch++)
		for (uint32_t i = stretch->first; is_open(stretch) && i < stretch->end; i++)
			users[first_user[workload->reads[i] + 1]++] = stretch->pool;
	return users;
}

static int most_alike_first(const void *left, const void *right)
{
	return COMPARE(((const struct pair *)right)->likeness,
		       ((const struct pair *)left)->likeness);
}

/* Pairs each open stretch with those of other runs that are most like it, and gives the likeness
 * of the best. Likeness is the cosine between their units, each weighed by its rarity. */
static GArray *find_pairs(const struct pooling *pooling, struct pair *best)
{
	const struct workload *workload = pooling->workload;
	g_autofree uint32_t *first_user = g_new0(uint32_t, workload->units->count + 2);
	g_autofree uint32_t *users = list_users(pooling, first_user);
	g_autofree float *common = g_new0(float, pooling->count);
	g_autoptr(GArray) met = g_array_new(FALSE, FALSE, sizeof(struct pair));
	GArray *pairs = g_array_new(FALSE, FALSE, sizeof(struct pair));

	for (uint32_t a = 0; a < pooling->count; a++) {
		const struct stretch *stretch = &pooling->stretches[a];

		g_array_set_size(met, 0);
		for (uint32_t i = stretch->first; is_open(stretch) && i < stretch->end; i++) {
			uint32_t unit = workload->reads[i], end = first_user[unit + 1];
			float weight = rarity(workload, unit);

			for (uint32_t k = end - MIN(end - first_user[unit], COMPARED_USERS);
			     k < end; k++) {
				if (!(pooling->stretches[users[k]].runs & ~stretch->runs))
					continue;
				if (common[users[k]] == 0)
					g_array_append_vals(met, &(struct pair){ a, users[k], 0 },
							    1);
				common[users[k]] += weight;
			}
		}
		for (uint32_t i = 0; i < met->len; i++) {
			struct pair *pair = &g_array_index(met, struct pair, i);

			pair->likeness = common[pair->b] /
					 sqrtf(stretch->size * pooling->stretches[pair->b].size);
			common[pair->b] = 0;
		}
		g_array_sort(met, most_alike_first);
		g_array_append_vals(pairs, met->data, MIN(met->len, PARTNERS));
		best[a] = met->len ? g_array_index(met, struct pair, 0) : (struct pair){ a, a, 0 };
		if (!is_open(stretch))
			best[a].likeness = 1;
	}
	g_array_sort(pairs, most_alike_first);
	return pairs;
}

static float read_weight(const struct pooling *pooling, uint32_t number)
{
	const struct stretch *stretch = &pooling->stretches[number];

	return pooling->workload->weight[stretch->requirement] *
	       (float)(stretch->end - stretch->first);
}

/* How alike partners have to be: a half if the best are the same, so that stretches that only cross
 * or touch stay apart, and far less where even the best are only loosely alike. */
static float find_least_likeness(const struct pooling *pooling, struct pair *best)
{
	double left = 0;
	uint32_t i = 0;

	for (uint32_t s = 0; s < pooling->count; s++)
		left += read_weight(pooling, s) * BEST_SHARE;
	qsort(best, pooling->count, sizeof(*best), most_alike_first);
	while (i + 1 < pooling->count && (left -= read_weight(pooling, best[i].a)) > 0)
		i++;
	return best[i].likeness * best[i].likeness / 2;
}

/* Joins the pools of two stretches, if so many of them are open and they differ in their runs. */
static bool join(struct pooling *pooling, const struct pair *pair, int least_open)
{
	struct stretch *all = pooling->stretches;
	uint32_t a = MIN(all[pair->a].pool, all[pair->b].pool);
	uint32_t b = MAX(all[pair->a].pool, all[pair->b].pool), last = a;

	if (is_open(&all[a]) + is_open(&all[b]) < least_open || all[a].runs == all[b].runs)
		return false;
	all[a].count += all[b].count;
	all[a].runs |= all[b].runs;
	while (all[last].next != NONE)
		last = all[last].next;
	all[last].next = b;
	for (uint32_t s = b; s != NONE; s = all[s].next)
		all[s].pool = a;
	return true;
}

/* Each pool becomes a requirement, and so does each row of stretches that stay alone. Returns how
 * many there are. */
static uint32_t number_requirements(struct pooling *pooling)
{
	struct stretch *all = pooling->stretches;
	uint32_t count = 0;

	for (uint32_t s = 0; s < pooling->count; s++) {
		if (s && all[s - 1].requirement == all[s].requirement &&
		    all[all[s - 1].pool].count == 1 && all[all[s].pool].count == 1)
			all[s].number = all[s - 1].number;
		else
			all[s].number = all[s].pool == s ? count++ : all[all[s].pool].number;
	}
	return count;
}

struct member {
	uint32_t unit;
	float weight; /* of the stretches that read it */
	float place;  /* in them, from 0 to 1, times that weight */
};

static int by_mean_place(const void *left, const void *right)
{
	const struct member *a = left, *b = right;

	return COMPARE(a->place / a->weight, b->place / b->weight);
}

/* Lists a pool's units in the mean order of reading, and returns its weight. `slot` is by unit. */
static float list_members(const struct pooling *pooling, uint32_t pool, uint32_t *slot,
			  GArray *members)
{
	const struct workload *workload = pooling->workload;
	float total = 0;

	g_array_set_size(members, 0);
	for (uint32_t s = pool; s != NONE; s = pooling->stretches[s].next) {
		const struct stretch *stretch = &pooling->stretches[s];
		float weight = workload->weight[stretch->requirement];

		for (uint32_t i = stretch->first; i < stretch->end; i++) {
			uint32_t unit = workload->reads[i];
			float share = weight * workload->chance[i] / CERTAIN;

			if (slot[unit] >= members->len ||
			    g_array_index(members, struct member, slot[unit]).unit != unit) {
				slot[unit] = members->len;
				g_array_append_vals(members, &(struct member){ .unit = unit }, 1);
			}
			struct member *member = &g_array_index(members, struct member, slot[unit]);

			member->weight += share;
			member->place += share * (float)(i - stretch->first) /
					 (float)(stretch->end - stretch->first);
		}
		total += weight;
	}
	g_array_sort(members, by_mean_place);
	return total;
}

static void list_reads(const struct pooling *pooling, struct workload *pooled)
{
	g_autofree uint32_t *slot = g_new0(uint32_t, pooled->units->count);
	g_autoptr(GArray) members = g_array_new(FALSE, FALSE, sizeof(struct member));
	uint32_t count = 0;

	for (uint32_t s = 0; s < pooling->count; s++) {
		uint32_t number = pooling->stretches[s].number;

		if (pooling->stretches[s].pool != s)
			continue;
		float weight = list_members(pooling, s, slot, members);

		for (uint32_t i = 0; i < members->len; i++, count++) {
			const struct member *member = &g_array_index(members, struct member, i);

			pooled->reads[count] = member->unit;
			pooled->chance[count] = (uint8_t)CLAMP(
				roundf(member->weight / weight * CERTAIN), 1, CERTAIN);
		}
		pooled->weight[number] = MIN(weight, MAX_REQUIREMENT_WEIGHT);
		pooled->first_read[number + 1] = count;
	}
}

static void add_transition(GArray *transitions, const struct stretch *from,
			   const struct stretch *to, float weight)
{
	if (from->number != to->number)
		g_array_append_vals(transitions,
				    &(struct transition){ from->number, to->number, weight, 1 }, 1);
}

static void list_successors(const struct pooling *pooling, struct workload *pooled)
{
	const struct workload *workload = pooling->workload;
	g_autoptr(GArray) transitions = g_array_new(FALSE, FALSE, sizeof(struct transition));

	for (uint32_t r = 0; r < workload->requirement_count; r++) {
		const struct stretch *stretch = &pooling->stretches[pooling->first_stretch[r]];

		for (; stretch + 1 < &pooling->stretches[pooling->first_stretch[r + 1]]; stretch++)
			add_transition(transitions, stretch, stretch + 1, workload->weight[r]);
		for (const struct successor *next =
			     &workload->successors[workload->first_successor[r]];
		     next < &workload->successors[workload->first_successor[r + 1]]; next++)
			add_transition(
				transitions, stretch,
				&pooling->stretches[pooling->first_stretch[next->requirement]],
				workload->weight[r] * next->share);
	}
	transitions_add_up(transitions);
	transitions_to_successors(transitions, 0, pooled);
}

static uint32_t median_run_count(const struct pooling *pooling, const run_set *runs, uint32_t count)
{
	uint32_t with_so_many[65] = { 0 }, median = 0, numbered = 0;

	for (const struct stretch *stretch = pooling->stretches;
	     stretch < pooling->stretches + pooling->count; stretch++) {
		if (stretch->number != numbered)
			continue;
		with_so_many[__builtin_popcountll(
			stretch->count > 1 ? stretch->runs : runs[stretch->requirement])]++;
		numbered++;
	}
	for (uint32_t below = 0; 2 * (below += with_so_many[median]) < count;)
		median++;
	return median;
}

struct workload *workload_pool(struct workload *workload, const run_set *runs)
{
	g_autofree uint32_t *first_stretch = g_new0(uint32_t, workload->requirement_count + 1);
	struct pooling pooling = { workload, .first_stretch = first_stretch };
	bool has_joined = false;

	if (!workload->requirement_count)
		return workload;
	cut_stretches(&pooling, runs);
	g_autofree struct stretch *stretches = pooling.stretches;
	g_autofree struct pair *best = g_new(struct pair, pooling.count);
	g_autoptr(GArray) pairs = find_pairs(&pooling, best);
	float least_likeness = find_least_likeness(&pooling, best);

	/* Open pools go together first, or a few popular ones would take in all the others. */
	for (int least_open = 2; least_open; least_open--)
		for (uint32_t i = 0;
		     i < pairs->len &&
		     g_array_index(pairs, struct pair, i).likeness >= least_likeness;
		     i++)
			has_joined |=
				join(&pooling, &g_array_index(pairs, struct pair, i), least_open);
	uint32_t count = number_requirements(&pooling);

	workload->median_runs = median_run_count(&pooling, runs, count);
	if (!has_joined)
		return workload;
	struct workload *pooled = workload_new(
		workload->units, count, workload->first_read[workload->requirement_count], 0);

	pooled->requirement_count = count;
	pooled->unpooled = workload;
	pooled->median_runs = workload->median_runs;
	list_reads(&pooling, pooled);
	list_successors(&pooling, pooled);
	workload_index(pooled);
	return pooled;
}

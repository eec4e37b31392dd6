#include "optimizer/model/workload.h"

#include "optimizer/model/alignment.h"
#include "optimizer/model/pool.h"
#include "optimizer/model/transitions.h"

/* A pass that ends within one part in so many of its length from a cut ends at that cut. */
enum { SNAP_PARTS = 12 };

struct learner {
	struct workload *workload;
	struct readings readings;
	struct alignment alignment;
	GPtrArray *cuts;		   /* by path: positions, ascending, from 0 to its length */
	uint32_t *first_requirement;	   /* by path: there is one between any two cuts */
	float *read_weight, *known_weight; /* parallel to the workload's reads */
	uint32_t *seen_in;		   /* by unit */
	run_set *runs;			   /* by requirement */
	GArray *transitions;
};

struct span {
	uint32_t path, low, high; /* the second is past the end */
	bool is_backwards;
};

static struct span span_of(const struct learner *learner, const struct pass *pass)
{
	const struct waypoint *from = waypoint_at(&learner->alignment, pass->from),
			      *to = waypoint_at(&learner->alignment, pass->to);

	/* What was put in later may lie beyond its ends, and no part of a path may be without
	 * weight. */
	if (pass->begins_path)
		return (struct span){ from->path, 0, path_length(&learner->alignment, from->path),
				      false };
	return (struct span){ from->path, MIN(from->position, to->position),
			      MAX(from->position, to->position) + 1,
			      to->position < from->position };
}

/* The index of the nearest cut. */
static uint32_t nearest_cut(const GArray *cuts, uint32_t position)
{
	const uint32_t *cut = (const uint32_t *)cuts->data;
	uint32_t low = 0, high = cuts->len - 1;

	while (high - low > 1)
		*(cut[(low + high) / 2] <= position ? &low : &high) = (low + high) / 2;
	return position - cut[low] <= cut[high] - position ? low : high;
}

static void cut_near(GArray *cuts, uint32_t position, uint32_t slack)
{
	uint32_t index = nearest_cut(cuts, position), cut = g_array_index(cuts, uint32_t, index);

	if (MAX(cut, position) - MIN(cut, position) > slack)
		g_array_insert_val(cuts, index + (cut < position), position);
}

static int shortest_first(const void *left, const void *right)
{
	const struct span *a = left, *b = right;

	return COMPARE(a->high - a->low, b->high - b->low);
}

static void cut_paths(struct learner *learner)
{
	const struct alignment *alignment = &learner->alignment;
	const struct readings *readings = &learner->readings;
	g_autoptr(GArray) spans = g_array_new(FALSE, FALSE, sizeof(struct span));
	g_autofree struct {
		uint32_t passed, paused, evidence;
	} *tally = g_malloc0_n(alignment->waypoints->len, sizeof(*tally));

	for (uint32_t path = 0; path < alignment->paths->len; path++)
		g_ptr_array_add(learner->cuts,
				g_array_append_vals(g_array_new(FALSE, FALSE, sizeof(uint32_t)),
						    (uint32_t[]){ 0, path_length(alignment, path) },
						    2));
	for (uint32_t i = 0; i < alignment->passes->len; i++) {
		struct span span =
			span_of(learner, &g_array_index(alignment->passes, struct pass, i));

		g_array_append_val(spans, span);
	}
	/* Where most passes pause, if that is for long or more than once: no accident does either.
	 */
	for (uint32_t i = 0; i < readings->first[readings->run_count]; i++) {
		tally[alignment->waypoint_of[i]].passed++;
		tally[alignment->waypoint_of[i]].paused += readings->pause[i] != PAUSE_NONE;
		tally[alignment->waypoint_of[i]].evidence += readings->pause[i];
	}
	for (uint32_t w = 0; w < alignment->waypoints->len; w++)
		if (tally[w].evidence >= PAUSE_LONG && 3 * tally[w].paused > 2 * tally[w].passed)
			cut_near(learner->cuts->pdata[waypoint_at(alignment, w)->path],
				 waypoint_at(alignment, w)->position, 0);
	/* And where passes begin and end. A short one is the more exact, so it goes first. */
	g_array_sort(spans, shortest_first);
	for (uint32_t i = 0; i < spans->len; i++) {
		const struct span *span = &g_array_index(spans, struct span, i);
		uint32_t slack = (span->high - span->low) / SNAP_PARTS;

		cut_near(learner->cuts->pdata[span->path], span->low, slack);
		cut_near(learner->cuts->pdata[span->path], span->high, slack);
	}
}

static void list_requirements(struct learner *learner)
{
	struct workload *workload = learner->workload;
	GArray *reads = g_array_new(FALSE, FALSE, sizeof(uint32_t));
	GArray *first = g_array_new(FALSE, FALSE, sizeof(uint32_t));

	g_array_append_val(first, reads->len);
	for (uint32_t path = 0; path < learner->cuts->len; path++) {
		GArray *cuts = learner->cuts->pdata[path];
		uint32_t next = 1;

		learner->first_requirement[path] = workload->requirement_count;
		for (uint32_t position = 0; next < cuts->len;) {
			uint32_t unit = path_unit(&learner->alignment, path, position);

			/* A path may have a unit twice, but a requirement may not. */
			if (learner->seen_in[unit] == first->len) {
				g_array_insert_val(cuts, next, position);
			} else {
				learner->seen_in[unit] = first->len;
				g_array_append_val(reads, unit);
				position++;
			}
			if (position == g_array_index(cuts, uint32_t, next)) {
				g_array_append_val(first, reads->len);
				workload->requirement_count++;
				next++;
			}
		}
	}
	workload->reads = array_items(reads);
	workload->first_read = array_items(first);
}

/* `previous` is the requirement that the run was in before, or NONE. Returns its last. */
static uint32_t count_pass(struct learner *learner, const struct pass *pass, uint32_t mark,
			   uint32_t previous)
{
	struct workload *workload = learner->workload;
	struct span span = span_of(learner, pass);
	const GArray *cuts = learner->cuts->pdata[span.path];
	uint32_t low = nearest_cut(cuts, span.low), high = nearest_cut(cuts, span.high);
	double total = 0;

	for (uint32_t i = pass->first_reading; i < pass->end_reading; i++) {
		learner->seen_in[learner->readings.unit[i]] = mark;
		total += learner->readings.weight[i];
	}
	float weight = (float)(total / (pass->end_reading - pass->first_reading));

	for (uint32_t i = low; i < high; i++) {
		uint32_t r = learner->first_requirement[span.path] +
			     (span.is_backwards ? low + high - 1 - i : i);
		/* Successors go the way of the path, which the forecast follows both ways. */
		struct transition transition =
			span.is_backwards && i > low
				? (struct transition){ r, previous, weight, 1 }
				: (struct transition){ previous, r, weight, 1 };

		workload->weight[r] = MIN(workload->weight[r] + weight, MAX_REQUIREMENT_WEIGHT);
		learner->runs[r] |= (run_set)1 << pass->run % 64;
		/* A unit that the reader had cached is unknown, not absent. */
		for (uint32_t k = workload->first_read[r]; k < workload->first_read[r + 1]; k++) {
			bool is_read = learner->seen_in[workload->reads[k]] == mark;

			if (is_read)
				learner->read_weight[k] += weight;
			if (is_read || !readings_excuse(&learner->readings, pass->end_reading - 1,
							workload->reads[k]))
				learner->known_weight[k] += weight;
		}
		if (previous != NONE && previous != r)
			g_array_append_val(learner->transitions, transition);
		previous = r;
	}
	return previous;
}

/* Works out the weights and the chances, and lists the transitions from one requirement to the
 * next. */
static void count_passes(struct learner *learner)
{
	struct workload *workload = learner->workload;
	const GArray *passes = learner->alignment.passes;
	uint32_t read_count = workload->first_read[workload->requirement_count], previous = NONE;
	g_autofree float *read_weight = learner->read_weight = g_new0(float, read_count);
	g_autofree float *known_weight = learner->known_weight = g_new0(float, read_count);

	workload->weight = g_new0(float, workload->requirement_count);
	for (uint32_t i = 0; i < passes->len; i++) {
		const struct pass *pass = &g_array_index(passes, struct pass, i);

		if (!i || pass->run != pass[-1].run) {
			readings_enter(&learner->readings, pass->run);
			previous = NONE;
		}
		previous = count_pass(learner, pass, workload->requirement_count + 1 + i, previous);
	}
	workload->chance = g_new(uint8_t, read_count);
	for (uint32_t i = 0; i < read_count; i++)
		workload->chance[i] =
			known_weight[i] > 0
				? (uint8_t)MAX(read_weight[i] / known_weight[i] * CERTAIN, 1)
				: CERTAIN;
}

struct workload *workload_learn(const struct trace *trace, uint32_t visit_count,
				struct unit_table *units)
{
	struct workload *workload = g_new0(struct workload, 1);
	g_autoptr(GPtrArray) cuts = g_ptr_array_new_with_free_func((GDestroyNotify)g_array_unref);
	g_autoptr(GArray) transitions = g_array_new(FALSE, FALSE, sizeof(struct transition));
	g_autofree uint32_t *seen_in = g_new0(uint32_t, units->count);
	struct learner learner = { workload, .cuts = cuts, .seen_in = seen_in,
				   .transitions = transitions };

	workload->units = unit_table_share(units);
	readings_init(&learner.readings, trace, visit_count, units);
	alignment_init(&learner.alignment, &learner.readings);
	g_autofree uint32_t *first_requirement = learner.first_requirement =
		g_new(uint32_t, learner.alignment.paths->len);

	cut_paths(&learner);
	list_requirements(&learner);
	g_autofree run_set *runs = learner.runs = g_new0(run_set, workload->requirement_count);

	count_passes(&learner);
	alignment_clear(&learner.alignment);
	readings_clear(&learner.readings);
	transitions_add_up(transitions);
	workload->first_successor = g_new0(uint32_t, workload->requirement_count + 1);
	transitions_to_successors(transitions,
				  transitions_fit_novelty(transitions, workload->requirement_count),
				  workload);
	workload_index(workload);
	return workload_pool(workload, runs);
}

#include "optimizer/model/alignment.h"

enum {
	/* A match is tried in so many of a unit's paths, and a unit is looked for in so many. */
	PATHS_TRIED = 8,
	PATHS_SEARCHED = 48,
	/* A match skips at most so many units of its path, and so many without an excuse. */
	LONGEST_SKIP = 512,
	MOST_MISSED = 16,

	/* It ends when its score has fallen by its best, within these bounds. */
	LEAST_DROP = 4,
	MOST_DROP = 256,
	/* Requirements that merely cross share a little, and where runs join, the forecast forgets
	 * which it was in. So a match has to be most of its path, or one part in so many of what
	 * the run reads, but no less than this. */
	RUN_PARTS = 32,
	LEAST_SCORE = 24,
	/* Or else this long, in so many stretches of the dataset. */
	AMPLE_SCORE = 512,
	AMPLE_STRETCHES = 32,
	/* What a unit costs a match if only one side has it; one that both have earns 1. Runs that
	   are merely alike stay apart, since the forecast does better to tell them apart. */
	MISMATCH_COST = 8,

	/* What is shorter than one part in so many of a match belongs to it. */
	PARTS = 8,
	/* Bounds the work of one insertion. */
	LONGEST_NEW_PATH = 65536,
};

struct match {
	uint32_t from, to; /* waypoints */
	uint32_t first_reading, end_reading;
	uint32_t stretch_count;
	int score;
};

struct aligner {
	struct alignment *alignment;
	const struct readings *readings;
	uint32_t run;
	uint32_t unmatched;	 /* the first reading that is in no pass yet */
	uint32_t *latest;	 /* by unit: its waypoint in the latest path, or NONE */
	uint32_t *last_reading;	 /* by unit, plus 1 */
	uint32_t *seen_in, mark; /* by unit */
};

static uint32_t distance(uint32_t a, uint32_t b)
{
	return a < b ? b - a : a - b;
}

/* A unit's nearest waypoint in the path of another, within so many positions of that; or NONE. */
static uint32_t find_waypoint(const struct aligner *aligner, uint32_t unit, struct waypoint near,
			      uint32_t reach)
{
	uint32_t number = aligner->latest[unit], nearest = NONE;

	for (int i = 0; i < PATHS_SEARCHED && number != NONE; i++) {
		const struct waypoint *waypoint = waypoint_at(aligner->alignment, number);

		if (waypoint->path == near.path &&
		    distance(waypoint->position, near.position) <= reach) {
			nearest = number;
			reach = distance(waypoint->position, near.position);
			if (reach <= 1)
				break;
		}
		number = waypoint->earlier;
	}
	return nearest;
}

/* The units between two waypoints that a reader has no excuse to skip, up to one too many. */
static int count_missed(const struct aligner *aligner, uint32_t reading, uint32_t from, uint32_t to)
{
	const struct waypoint *a = waypoint_at(aligner->alignment, from),
			      *b = waypoint_at(aligner->alignment, to);
	int count = 0;

	for (uint32_t position = MIN(a->position, b->position) + 1;
	     position < MAX(a->position, b->position) && count <= MOST_MISSED; position++)
		count += !readings_excuse(aligner->readings, reading,
					  path_unit(aligner->alignment, a->path, position));
	return count;
}

/* Follows a path for as long as that pays. A unit that comes again belongs to another pass. */
static struct match extend(struct aligner *aligner, uint32_t first_reading, uint32_t from)
{
	const uint32_t *unit = aligner->readings->unit;

	struct match match = { from, from, first_reading, first_reading + 1, 1, 1 }, best = match;

	aligner->seen_in[unit[first_reading]] = ++aligner->mark;
	for (uint32_t i = first_reading + 1;
	     i < aligner->readings->end &&
	     match.score > best.score - CLAMP(best.score, LEAST_DROP, MOST_DROP);
	     i++) {
		uint32_t next = find_waypoint(
			aligner, unit[i], *waypoint_at(aligner->alignment, match.to), LONGEST_SKIP);
		int missed = next == NONE || aligner->seen_in[unit[i]] == aligner->mark
				     ? MOST_MISSED + 1
				     : count_missed(aligner, i, match.to, next);

		if (missed > MOST_MISSED) {
			match.score -= MISMATCH_COST;
			continue;
		}
		aligner->seen_in[unit[i]] = aligner->mark;
		match.to = next;
		match.end_reading = i + 1;
		match.stretch_count += unit[i] != unit[i - 1] + 1;
		match.score += 1 - missed * MISMATCH_COST;
		if (match.score > best.score)
			best = match;
	}
	return best;
}

static struct pass *last_pass(const struct aligner *aligner)
{
	GArray *passes = aligner->alignment->passes;

	return passes->len ? &g_array_index(passes, struct pass, passes->len - 1) : NULL;
}

/* Whether it takes the last pass up again, after a hole in either the run or the path. */
static bool resumes_pass(const struct aligner *aligner, const struct match *match)
{
	const struct pass *pass = last_pass(aligner);

	if (!pass || pass->run != aligner->run || pass->begins_path)
		return false;
	const struct waypoint *began = waypoint_at(aligner->alignment, pass->from),
			      *left = waypoint_at(aligner->alignment, pass->to),
			      *from = waypoint_at(aligner->alignment, match->from),
			      *to = waypoint_at(aligner->alignment, match->to);
	uint32_t slack = (match->end_reading - pass->first_reading) / PARTS;

	return left->path == from->path && match->first_reading - pass->end_reading <= slack &&
	       distance(left->position, from->position) <= slack &&
	       distance(began->position, to->position) >
		       distance(began->position, left->position) &&
	       (began->position < left->position) == (began->position < to->position);
}

static uint32_t add_waypoint(struct aligner *aligner, uint32_t unit, uint32_t path,
			     uint32_t position)
{
	GArray *waypoints = aligner->alignment->waypoints;

	g_array_append_vals(waypoints,
			    &(struct waypoint){ unit, path, position, aligner->latest[unit] }, 1);
	return aligner->latest[unit] = waypoints->len - 1;
}

/* Lays the unmatched readings before `end` down as a path, or as more of the last if they follow
 * it. */
static void lay_path(struct aligner *aligner, uint32_t end)
{
	struct alignment *alignment = aligner->alignment;
	struct pass *pass = last_pass(aligner);

	if (aligner->unmatched == end)
		return;
	if (!pass || pass->run != aligner->run || !pass->begins_path ||
	    end - pass->first_reading > LONGEST_NEW_PATH) {
		g_ptr_array_add(alignment->paths, g_array_new(FALSE, FALSE, sizeof(uint32_t)));
		g_array_append_vals(alignment->passes,
				    &(struct pass){ aligner->run, aligner->unmatched,
						    .from = alignment->waypoints->len,
						    .begins_path = true },
				    1);
		pass = last_pass(aligner);
	}
	GArray *path = alignment->paths->pdata[alignment->paths->len - 1];

	for (; aligner->unmatched < end; aligner->unmatched++) {
		pass->to = add_waypoint(aligner, aligner->readings->unit[aligner->unmatched],
					alignment->paths->len - 1, path->len);
		g_array_append_val(path, pass->to);
		alignment->waypoint_of[aligner->unmatched] = pass->to;
	}
	pass->end_reading = end;
}

static int by_position(const void *left, const void *right, void *alignment)
{
	return COMPARE(waypoint_at(alignment, *(const uint32_t *)left)->position,
		       waypoint_at(alignment, *(const uint32_t *)right)->position);
}

/* Puts each unmatched reading that the matched part of the path lacks after the one before it. */
static void insert_into_path(struct aligner *aligner, const struct match *match)
{
	struct alignment *alignment = aligner->alignment;
	struct waypoint from = *waypoint_at(alignment, match->from),
			to = *waypoint_at(alignment, match->to);
	struct waypoint middle = { .path = from.path,
				   .position = (from.position + to.position) / 2 };
	uint32_t reach = distance(from.position, to.position) / 2 + 1;
	GArray *path = alignment->paths->pdata[from.path];
	uint32_t length = path->len, position = from.position;

	for (uint32_t i = aligner->unmatched; i < match->end_reading; i++) {
		uint32_t unit = aligner->readings->unit[i];
		uint32_t number = find_waypoint(aligner, unit, middle, reach);

		if (number == NONE)
			number = find_waypoint(aligner, unit, from, MOST_MISSED);
		if (number == NONE) {
			number = add_waypoint(aligner, unit, from.path, position);
			g_array_append_val(path, number);
		}
		position = waypoint_at(alignment, number)->position;
		alignment->waypoint_of[i] = number;
	}
	if (path->len == length)
		return;
	g_array_sort_with_data(path, by_position, alignment); /* stable */
	for (position = 0; position < path->len; position++)
		waypoint_at(alignment, g_array_index(path, uint32_t, position))->position =
			position;
}

/* The best of the matches that begin at a reading and are convincing. Its score is 0 if there is
 * none. Moves `tried_to` past the readings at which another try would find the same. */
static struct match best_match(struct aligner *aligner, uint32_t reading, uint32_t *tried_to)
{
	uint32_t from = aligner->latest[aligner->readings->unit[reading]];
	uint32_t least_score = MAX(aligner->readings->distinct_count / RUN_PARTS, LEAST_SCORE);
	struct match best = { 0 };

	for (int i = 0; i < PATHS_TRIED && from != NONE; i++) {
		struct match match = extend(aligner, reading, from);
		uint32_t length = path_length(aligner->alignment,
					      waypoint_at(aligner->alignment, from)->path);

		if (match.score > best.score &&
		    ((uint32_t)match.score >= MIN(least_score, length - length / 4) ||
		     (match.score >= AMPLE_SCORE && match.stretch_count >= AMPLE_STRETCHES) ||
		     (match.score > MOST_MISSED && resumes_pass(aligner, &match))))
			best = match;
		*tried_to = MAX(*tried_to, reading + (match.end_reading - reading) / PARTS);
		from = waypoint_at(aligner->alignment, from)->earlier;
	}
	return best;
}

static void align_run(struct aligner *aligner)
{
	const struct readings *readings = aligner->readings;
	uint32_t tried_to = 0;

	for (uint32_t i = aligner->unmatched; i < readings->end;
	     i = MAX(i + 1, aligner->unmatched)) {
		uint32_t *last_reading = &aligner->last_reading[readings->unit[i]];

		/* What comes again may be the start of a match with those. */
		if (*last_reading > aligner->unmatched ||
		    i - aligner->unmatched == LONGEST_NEW_PATH)
			lay_path(aligner, i);
		*last_reading = i + 1;
		struct match match =
			i < tried_to ? (struct match){ 0 } : best_match(aligner, i, &tried_to);

		if (!match.score)
			continue;
		if (!resumes_pass(aligner, &match)) {
			/* A few unmatched readings before it belong to its pass; more are a path.
			 */
			if (i - aligner->unmatched > (match.end_reading - i) / PARTS)
				lay_path(aligner, i);
			g_array_append_vals(aligner->alignment->passes,
					    &(struct pass){ aligner->run, aligner->unmatched,
							    .from = match.from },
					    1);
		}
		insert_into_path(aligner, &match);
		last_pass(aligner)->to = match.to;
		last_pass(aligner)->end_reading = aligner->unmatched = match.end_reading;
	}
	lay_path(aligner, readings->end);
}

void alignment_init(struct alignment *alignment, struct readings *readings)
{
	uint32_t unit_count = readings->units->count;
	g_autofree uint32_t *latest = indexes_of_none(unit_count);
	g_autofree uint32_t *last_reading = g_new0(uint32_t, unit_count);
	g_autofree uint32_t *seen_in = g_new0(uint32_t, unit_count);
	struct aligner aligner = { alignment, readings, .latest = latest,
				   .last_reading = last_reading, .seen_in = seen_in };

	*alignment = (struct alignment){
		g_array_new(FALSE, FALSE, sizeof(struct waypoint)),
		g_ptr_array_new_with_free_func((GDestroyNotify)g_array_unref),
		g_array_new(FALSE, FALSE, sizeof(struct pass)),
		g_new(uint32_t, readings->first[readings->run_count]),
	};
	for (; aligner.run < readings->run_count; aligner.run++) {
		readings_enter(readings, aligner.run);
		align_run(&aligner);
	}
}

void alignment_clear(struct alignment *alignment)
{
	g_array_unref(alignment->waypoints);
	g_ptr_array_unref(alignment->paths);
	g_array_unref(alignment->passes);
	g_free(alignment->waypoint_of);
}

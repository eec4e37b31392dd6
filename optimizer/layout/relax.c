/* Relaxation. A span depends on two copies only, which is why single steps get stuck: an end that
 * is a clump gains nothing until all of it has gone. Here each end pulls on all its requirement's
 * copies, the harder the nearer they are to it, and the pull sharpens from round to round until it
 * is the span's again. In a round every copy takes a Newton step, and a sort closes the ranks.
 *
 * Copies cannot all go to one place: what comes in pushes something out. So a copy moves by how
 * far its own pull, for each byte, differs from that of its neighbourhood.
 */
#include <math.h>
#include <string.h>

#include "optimizer/layout/order.h"

/* Pull falls as exp(-sharpness * distance from the end / span). */
#define FIRST_SHARPNESS 4.0
#define LAST_SHARPNESS 100.0
#define PULL_STEPS 512
#define MOMENTUM 0.7
/* Stiffness that a requirement gives even to the copies on which it hardly pulls. */
#define DAMPING 0.5F
#define FEWEST_NEIGHBOURS 4

struct body {
	double middle;
	float pull; /* to the right */
	float stiffness;
	uint32_t size;
	float velocity;
};

struct sums {
	double motion;
	double mobility;
};

struct relaxation {
	struct body *body; /* by position in the layout as it came */
	uint32_t *order;   /* of the bodies; those that no span depends on are at the end */
	uint32_t tied_count;
	double tied_size;
	double total_weight;
	float sharpness;
	float falloff[PULL_STEPS + 1];
	uint16_t *step; /* for one requirement: how far along its span each copy is */
};

/* Copies that only requirements of one unit use, and then unused ones, go where no span is. */
static void order_by_ties(struct relaxation *relaxation, const struct problem *problem,
			  const struct layout *layout)
{
	enum { UNUSED, ALONE, TIED };
	g_autofree uint8_t *kind = g_new0(uint8_t, layout->copy_count);
	uint32_t count = 0;

	for (uint32_t r = 0; r < problem->requirement_count; r++) {
		uint8_t tie = problem->first[r + 1] - problem->first[r] > 1 ? TIED : ALONE;

		for (uint32_t i = problem->first[r]; i < problem->first[r + 1]; i++)
			kind[layout->copy_used[i]] = MAX(kind[layout->copy_used[i]], tie);
		relaxation->total_weight += problem->weight[r];
	}
	for (int wanted = TIED; wanted >= UNUSED; wanted--) {
		for (uint32_t copy = 0; copy < layout->copy_count; copy++)
			if (kind[copy] == wanted)
				relaxation->order[count++] = copy;
		if (wanted == TIED)
			relaxation->tied_count = count;
	}
}

/* Adds one requirement's pull to its copies, and returns its span. */
static double pull_together(struct relaxation *relaxation, const uint32_t *copy, uint32_t count,
			    float weight)
{
	struct body *body = relaxation->body;
	const float *falloff = relaxation->falloff;
	uint16_t *step = relaxation->step;
	double start = INFINITY;
	double end = 0;
	float low_sum = 0;
	float high_sum = 0;

	for (uint32_t i = 0; i < count; i++) {
		double half = body[copy[i]].size / 2.0;

		start = MIN(start, body[copy[i]].middle - half);
		end = MAX(end, body[copy[i]].middle + half);
	}

	double steps_per_byte = PULL_STEPS / (end - start);

	for (uint32_t i = 0; i < count; i++) {
		step[i] = (uint16_t)((body[copy[i]].middle - start) * steps_per_byte + 0.5);
		low_sum += falloff[step[i]];
		high_sum += falloff[PULL_STEPS - step[i]];
	}

	float low_share = weight / low_sum;
	float high_share = weight / high_sum;
	float damping = DAMPING * weight / (float)count;
	float curvature = relaxation->sharpness / (float)(end - start);

	for (uint32_t i = 0; i < count; i++) {
		float from_low = falloff[step[i]] * low_share;
		float from_high = falloff[PULL_STEPS - step[i]] * high_share;

		body[copy[i]].pull += from_low - from_high;
		body[copy[i]].stiffness += curvature * (from_low + from_high + damping);
	}
	return end - start;
}

/* Works out each body's place and the pull on it, at a share of the way through the rounds. Returns
 * EST without the requirements of one unit, or infinity if stopped. */
static double pull_all(struct relaxation *relaxation, const struct problem *problem,
		       const struct layout *layout, double progress, const struct search *search)
{
	double sharpness = FIRST_SHARPNESS * pow(LAST_SHARPNESS / FIRST_SHARPNESS, progress);
	double factor = exp(-sharpness / PULL_STEPS), falloff = 1, est = 0;

	relaxation->sharpness = (float)sharpness;
	for (int step = 0; step <= PULL_STEPS; step++) {
		/* The floor keeps the floats normal, and so fast. */
		relaxation->falloff[step] = (float)falloff + 0x1p-50F;
		falloff *= factor;
	}
	relaxation->tied_size = 0;
	for (uint32_t rank = 0; rank < relaxation->tied_count; rank++) {
		struct body *body = &relaxation->body[relaxation->order[rank]];

		body->middle = relaxation->tied_size + body->size / 2.0;
		body->pull = body->stiffness = 0;
		relaxation->tied_size += body->size;
	}
	for (uint32_t r = 0; r < problem->requirement_count; r++) {
		const uint32_t *copy = layout->copy_used + problem->first[r];

		if (search_stopped_at(search, r))
			return INFINITY;
		if (problem_length(problem, r) > 1)
			est += problem->weight[r] * pull_together(relaxation, copy,
								  problem_length(problem, r),
								  (float)problem->weight[r]);
	}
	return est;
}

/* The neighbourhood is about as wide as the part of a mean span on which its ends pull. */
static void advance(struct relaxation *relaxation, double est)
{
	uint32_t count = relaxation->tied_count;
	uint32_t *order = relaxation->order;
	g_autofree struct sums *sums =
		g_new0(struct sums, (size_t)count + 1); /* before each rank */
	g_autofree double *target = g_new(double, count);
	double mean_span = est / relaxation->total_weight / relaxation->tied_size * count;
	uint32_t reach = MAX(FEWEST_NEIGHBOURS, (uint32_t)(mean_span / relaxation->sharpness / 2));

	for (uint32_t rank = 0; rank < count; rank++) {
		const struct body *body = &relaxation->body[order[rank]];
		double give = (double)body->size / body->stiffness;

		sums[rank + 1] = (struct sums){ sums[rank].motion + give * body->pull,
						sums[rank].mobility + give * body->size };
	}
	for (uint32_t rank = 0; rank < count; rank++) {
		struct body *body = &relaxation->body[order[rank]];
		struct sums from = sums[rank - MIN(rank, reach)];
		struct sums to = sums[rank + MIN(count - rank, reach + 1)];
		double mobility = to.mobility - from.mobility;
		double pressure = mobility > 0 ? (to.motion - from.motion) / mobility : 0;
		double velocity = MOMENTUM * body->velocity +
				  (body->pull - pressure * body->size) / body->stiffness;

		body->velocity =
			(float)CLAMP(velocity, -relaxation->tied_size, relaxation->tied_size);
		target[rank] = body->middle + body->velocity;
	}

	g_autofree uint32_t *sorted = sorted_by_key(target, count);

	for (uint32_t rank = 0; rank < count; rank++)
		sorted[rank] = order[sorted[rank]];
	memcpy(order, sorted, count * sizeof(*order));
}

void layout_relax(const struct problem *problem, struct layout *layout, unsigned int rounds,
		  const struct search *search)
{
	uint32_t count = layout->copy_count;

	if (!problem->requirement_count || search_stopped(search))
		return;

	g_autofree struct body *body = g_new(struct body, count);
	g_autofree uint32_t *order = g_new(uint32_t, count);
	g_autofree uint16_t *step = g_new(uint16_t, problem->unit_count);
	struct relaxation relaxation = { body, order, .step = step };

	for (uint32_t copy = 0; copy < count; copy++)
		body[copy] = (struct body){ .size = problem->unit_size[layout->unit_at[copy]] };
	order_by_ties(&relaxation, problem, layout);

	g_autofree uint32_t *best_order = g_memdup2(order, count * sizeof(*order));
	double best_est = INFINITY;

	for (unsigned int round = 0; rounds && relaxation.tied_count; round++) {
		double est = pull_all(&relaxation, problem, layout, (double)round / rounds, search);
		if (est < best_est) {
			best_est = est;
			memcpy(best_order, order, count * sizeof(*order));
		}
		if (round == rounds || isinf(est))
			break;
		advance(&relaxation, est);
	}
	g_autofree uint32_t *unit_before = g_memdup2(layout->unit_at, count * sizeof(uint32_t));
	g_autofree uint32_t *position = g_new(uint32_t, count);

	for (uint32_t rank = 0; rank < count; rank++) {
		layout->unit_at[rank] = unit_before[best_order[rank]];
		position[best_order[rank]] = rank;
	}
	for (uint32_t i = 0; i < problem_reference_count(problem); i++)
		layout->copy_used[i] = position[layout->copy_used[i]];
}

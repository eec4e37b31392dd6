#include "optimizer/prefetch/forecast.h"

#include <math.h>

/* These bound the work of one forecast, however long the history. */
enum { MAX_VOTERS = 64, MAX_CANDIDATES = 32, MAX_LEADS = 256, MAX_EXPECTED = 8192 };

/* What is left of a stream's pace after each read, and the most that one pause counts for. */
#define PACE_MEMORY 0.998F
#define LONGEST_THINKING_S 0.03

/* A camera may take a known path from its other end. */
enum way { FORWARDS, BACKWARDS, WAYS };

struct vote {
	float own;	       /* for its own units */
	float inherited[WAYS]; /* for those of the best path that leads to it */
	float passed_on[WAYS];
	uint32_t age;	     /* of the latest unit that voted, plus 1; 0 if none did */
	uint32_t lead[WAYS]; /* its place in the leads, plus 1 */
};

/* A requirement that the stream may reach. */
struct lead {
	uint32_t requirement;
	float chance;
	float distance_bytes;
	enum way way;
};

enum {
	STEP_UNITS,
	RECENCY,
	PATH_STEPS,
	CANDIDATE_UNITS,
	SHARPNESS,
	DOUBT,
	HASTY_DOUBT,
	BACKWARDS_WEIGHT,
	UNSEEN_BACKWARDS_WEIGHT,
	GOES_ON,
	LEAST_CHANCE,
	HORIZON_MISSES,
	LEAST_HORIZON_BYTES,
	MOST_HORIZON_BYTES,
	REPLAN_UNITS
};

static const struct parameter parameters[] = {
	/* A longer requirement is followed in steps, to tell where in it a stream is. */
	[STEP_UNITS] = { "step_units", 128, 1, 1e6 },
	/* How much less each older unit of the context counts. */
	[RECENCY] = { "recency", 0.997, 0.5, 1 },
	/* A match is judged by so many requirements before the candidate, too. */
	[PATH_STEPS] = { "path_steps", 6, 0, 64 },
	/* A candidate has the latest unit, or one of so many that adjoin and lead up to it. */
	[CANDIDATE_UNITS] = { "candidate_units", 8, 1, MAX_CONTEXT_UNITS },
	/* The power of its match that a candidate's chance goes with. */
	[SHARPNESS] = { "sharpness", 5, 0, 64 },
	/* The power of the best match that all chances go with: the stream may be somewhere new. */
	[DOUBT] = { "doubt", 0.23, 0, 8 },
	/* The same for a hasty stream. */
	[HASTY_DOUBT] = { "hasty_doubt", 0.8, 0, 8 },
	/* What a known path counts from its other end: once the stream goes that way, and before.
	 */
	[BACKWARDS_WEIGHT] = { "backwards_weight", 0.7, 0, 1 },
	[UNSEEN_BACKWARDS_WEIGHT] = { "unseen_backwards_weight", 0.2, 0, 1 },
	/* The chance that a stream goes on from a requirement as it did before. */
	[GOES_ON] = { "goes_on", 0.975, 0, 1 },
	[LEAST_CHANCE] = { "least_chance", 0.01, 1e-6, 1 },
	/* How far it looks ahead, and the bounds of that. */
	[HORIZON_MISSES] = { "horizon_misses", 24, 0, 1e4 },
	[LEAST_HORIZON_BYTES] = { "least_horizon_bytes", 8e6, 0, 1e10 },
	[MOST_HORIZON_BYTES] = { "most_horizon_bytes", 64e6, 0, 1e10 },
	/* It is made again after this many units. */
	[REPLAN_UNITS] = { "replan_units", 80, 1, 1e6 },
	{ 0 },
};

const struct prefetch_policy forecast_policy = {
	.about = { "forecast", "what a reader will read next", false, parameters },
};

void context_add_pace(struct context *context, const struct access *access,
		      const struct device *device)
{
	double thinking_s = (double)access->idle_ns * 1e-9 - trip_s(access->size_bytes);

	context->thinking_s =
		context->thinking_s * PACE_MEMORY + (float)CLAMP(thinking_s, 0, LONGEST_THINKING_S);
	context->transfer_s = context->transfer_s * PACE_MEMORY +
			      (float)(access->size_bytes / device->bytes_per_s);
}

float context_haste(const struct context *context)
{
	float transfer = context->transfer_s * context->transfer_s;

	return transfer > 0 ? transfer / (transfer + context->thinking_s * context->thinking_s) : 0;
}

/* A unit's chance in a requirement counts by its root, since the visits that did not read it there
 * often did so a little earlier or later. */
static float root_of(uint8_t chance)
{
	return sqrtf((float)chance * (1.0F / CERTAIN));
}

/* A unit's users are listed from the last requirement to the first. */
static uint8_t *list_user_chances(const struct workload *workload)
{
	uint32_t read_count = workload->first_read[workload->requirement_count];
	g_autofree uint32_t *next =
		g_memdup2(workload->first_user, (workload->units->count + 1) * sizeof(*next));
	uint8_t *chance = g_new0(uint8_t, read_count);

	for (uint32_t i = read_count; i--;)
		if (next[workload->reads[i]] < read_count)
			chance[next[workload->reads[i]]++] = workload->chance[i];
	return chance;
}

static uint8_t *rate_popularity(const struct workload *workload, const uint8_t *user_chance)
{
	g_autofree float *weight = g_new0(float, workload->units->count);
	uint8_t *popularity = g_new(uint8_t, workload->units->count);
	float greatest = 4; /* so that one visit makes nothing popular */

	for (uint32_t u = 0; u < workload->units->count; u++) {
		for (uint32_t i = workload->first_user[u]; i < workload->first_user[u + 1]; i++)
			weight[u] += workload->weight[workload->users[i]] * (float)user_chance[i] /
				     CERTAIN;
		greatest = MAX(greatest, weight[u]);
	}
	for (uint32_t u = 0; u < workload->units->count; u++)
		popularity[u] = (uint8_t)(weight[u] / greatest * UINT8_MAX);
	return popularity;
}

void forecast_init(struct forecast *forecast, const struct workload *predictor,
		   const struct tuning *tuning)
{
	const struct parameter *tuned = tuning_parameters(tuning, &forecast_policy.about);
	struct workload *steps = workload_in_steps(predictor, (uint32_t)tuned[STEP_UNITS].value);
	const struct workload *workload = steps ?: predictor;
	uint8_t *user_chance = list_user_chances(workload);

	*forecast = (struct forecast){
		.chance = g_new0(float, workload->units->count),
		.expected = g_new(uint32_t, 2 * MAX_EXPECTED + MAX_PIECES),
		.popularity = rate_popularity(workload, user_chance),
		.user_vote = user_chance,
		.parameters = tuned,
		.replan_units = tuned[REPLAN_UNITS].value,
		.workload = workload,
		.steps = steps,
		.votes = g_new0(struct vote, workload->requirement_count),
		.voted = g_array_new(FALSE, FALSE, sizeof(uint32_t)),
		.leads = g_array_sized_new(FALSE, FALSE, sizeof(struct lead), MAX_LEADS),
	};
	/* Voting is the inner loop, so the chances become their roots once. */
	for (uint32_t i = 0; i < workload->first_read[workload->requirement_count]; i++)
		forecast->user_vote[i] = (uint8_t)lroundf(root_of(user_chance[i]) * UINT8_MAX);
}

void forecast_clear(struct forecast *forecast)
{
	g_clear_pointer(&forecast->steps, workload_free);
	g_free(forecast->chance);
	g_free(forecast->popularity);
	g_free(forecast->user_vote);
	g_free(forecast->votes);
	g_free(forecast->expected);
	g_array_unref(forecast->voted);
	g_array_unref(forecast->leads);
}

/* Returns the most that one path could have got. */
static float collect_votes(struct forecast *forecast, const struct context *context,
			   uint32_t unit_count)
{
	const struct workload *workload = forecast->workload;
	float recency = 1, total = 0;

	for (uint32_t age = 0; age < unit_count; age++) {
		uint32_t unit = context_unit(context, age), first = workload->first_user[unit];
		uint32_t count = MIN(workload->first_user[unit + 1] - first, MAX_VOTERS);
		/* A unit that many requirements read says little of where the stream is. */
		float weight = recency / (float)(count + 1), vote_step = weight / UINT8_MAX;

		for (uint32_t i = 0; i < count; i++) {
			struct vote *vote = &forecast->votes[workload->users[first + i]];

			if (!vote->age) {
				vote->age = age + 1;
				g_array_append_val(forecast->voted, workload->users[first + i]);
			}
			vote->own += vote_step * (float)forecast->user_vote[first + i];
		}
		forecast->work += count + 1;
		total += weight;
		recency *= (float)forecast->parameters[RECENCY].value;
	}
	return total;
}

/* Each call passes the votes one requirement further along the known paths. */
static void pass_votes_on(struct forecast *forecast)
{
	const struct workload *workload = forecast->workload;
	const uint32_t *voted = (const uint32_t *)forecast->voted->data;

	for (uint32_t i = 0; i < forecast->voted->len; i++) {
		struct vote *vote = &forecast->votes[voted[i]];

		for (int way = 0; way < WAYS; way++)
			vote->passed_on[way] = vote->own + vote->inherited[way];
	}
	for (uint32_t i = 0; i < forecast->voted->len; i++) {
		struct vote *vote = &forecast->votes[voted[i]];

		for (uint32_t s = workload->first_successor[voted[i]];
		     s < workload->first_successor[voted[i] + 1]; s++) {
			struct vote *next = &forecast->votes[workload->successors[s].requirement];

			if (!next->age)
				continue;
			next->inherited[FORWARDS] =
				MAX(next->inherited[FORWARDS], vote->passed_on[FORWARDS]);
			vote->inherited[BACKWARDS] =
				MAX(vote->inherited[BACKWARDS], next->passed_on[BACKWARDS]);
		}
	}
}

static int by_chance(const void *left, const void *right)
{
	return COMPARE(((const struct lead *)right)->chance, ((const struct lead *)left)->chance);
}

/* The latest units that are one stretch of a file. Its end may be the kernel's read-ahead, which
 * differs from run to run, so any of them can tell where the stream is. */
static uint32_t count_last_stretch(const struct forecast *forecast, const struct context *context)
{
	uint32_t count = 1;

	while (count < MIN(context->count, forecast->parameters[CANDIDATE_UNITS].value) &&
	       units_adjoin(forecast->workload->units, context_unit(context, count),
			    context_unit(context, count - 1)))
		count++;
	return count;
}

static void choose_candidates(struct forecast *forecast, const struct context *context,
			      float most_votes)
{
	uint32_t oldest_age = count_last_stretch(forecast, context);
	const struct parameter *tuned = forecast->parameters;
	GArray *leads = forecast->leads;
	double doubt = tuned[DOUBT].value +
		       context_haste(context) * (tuned[HASTY_DOUBT].value - tuned[DOUBT].value);
	float total = 0;

	forecast->match = 0;
	for (uint32_t i = 0; i < forecast->voted->len * WAYS; i++) {
		struct lead lead = { .requirement =
					     g_array_index(forecast->voted, uint32_t, i / WAYS),
				     .way = i % WAYS };
		const struct vote *vote = &forecast->votes[lead.requirement];
		float match = MIN((vote->own + vote->inherited[lead.way]) / most_votes, 1);

		if (vote->age > oldest_age)
			break;
		lead.chance = forecast->workload->weight[lead.requirement] *
			      powf(match, (float)tuned[SHARPNESS].value);
		if (lead.way == BACKWARDS)
			lead.chance *=
				(float)(vote->inherited[BACKWARDS] > vote->inherited[FORWARDS]
						? tuned[BACKWARDS_WEIGHT].value
						: tuned[UNSEEN_BACKWARDS_WEIGHT].value);
		forecast->match = MAX(forecast->match, match);
		g_array_append_val(leads, lead);
	}
	g_array_sort(leads, by_chance);
	g_array_set_size(leads, MIN(leads->len, MAX_CANDIDATES));
	for (uint32_t i = 0; i < leads->len; i++)
		total += g_array_index(leads, struct lead, i).chance;

	for (uint32_t i = 0; total > 0 && i < leads->len; i++)
		g_array_index(leads, struct lead, i).chance *=
			powf(forecast->match, (float)doubt) / total;
}

/* Returns the bytes of the requirement that are expected still to come. */
static float expect_units(struct forecast *forecast, const struct lead *lead)
{
	const struct workload *workload = forecast->workload;
	float bytes = 0;

	for (uint32_t i = workload->first_read[lead->requirement];
	     i < workload->first_read[lead->requirement + 1] &&
	     forecast->expected_count < MAX_EXPECTED;
	     i++) {
		uint32_t unit = workload->reads[i];
		float *chance = &forecast->chance[unit];

		forecast->work++;
		if (*chance < 0)
			continue;
		if (*chance == 0)
			forecast->expected[forecast->expected_count++] = unit;
		*chance = MIN(*chance + lead->chance * root_of(workload->chance[i]), 1);
		bytes += (float)(workload->units->at[unit].size_bytes * workload->chance[i]);
	}
	return bytes / CERTAIN;
}

/* Paths that meet again share one lead, if it is still to be followed. */
static void add_lead(struct forecast *forecast, uint32_t following, struct lead lead)
{
	struct vote *vote = &forecast->votes[lead.requirement];

	if (vote->lead[lead.way] > following + 1) {
		g_array_index(forecast->leads, struct lead, vote->lead[lead.way] - 1).chance +=
			lead.chance;
	} else if (forecast->leads->len < MAX_LEADS) {
		g_array_append_val(forecast->leads, lead);
		vote->lead[lead.way] = forecast->leads->len;
	}
}

static void follow_leads(struct forecast *forecast, double horizon_bytes)
{
	const struct workload *workload = forecast->workload;
	float goes_on = (float)forecast->parameters[GOES_ON].value;

	for (uint32_t i = 0; i < forecast->leads->len; i++) {
		struct lead lead = g_array_index(forecast->leads, struct lead, i);

		if (lead.chance < forecast->parameters[LEAST_CHANCE].value)
			continue;
		float distance_bytes = lead.distance_bytes + expect_units(forecast, &lead);
		const uint32_t *first = lead.way == FORWARDS ? workload->first_successor
							     : workload->first_predecessor;
		const struct successor *next =
			lead.way == FORWARDS ? workload->successors : workload->predecessors;

		for (uint32_t s = first[lead.requirement];
		     distance_bytes < horizon_bytes && s < first[lead.requirement + 1]; s++)
			add_lead(forecast, i,
				 (struct lead){ next[s].requirement,
						lead.chance * next[s].share * goes_on,
						distance_bytes, lead.way });
	}
}

static void set_context_chance(struct forecast *forecast, const struct context *context,
			       uint32_t unit_count, float chance)
{
	for (uint32_t age = 0; age < unit_count; age++)
		forecast->chance[context_unit(context, age)] = chance;
}

void forecast_make(struct forecast *forecast, const struct context *context, uint32_t most_units,
		   double horizon_bytes)
{
	uint32_t unit_count = MIN(context->count, most_units);

	/* Only what the last forecast touched has to be cleared. */
	for (uint32_t i = 0; i < forecast->expected_count; i++)
		forecast->chance[forecast->expected[i]] = 0;
	for (uint32_t i = 0; i < forecast->voted->len; i++)
		forecast->votes[g_array_index(forecast->voted, uint32_t, i)] = (struct vote){ 0 };
	for (uint32_t i = 0; i < forecast->leads->len; i++)
		forecast->votes[g_array_index(forecast->leads, struct lead, i).requirement] =
			(struct vote){ 0 };
	forecast->expected_count = 0;
	forecast->work = 0;
	g_array_set_size(forecast->voted, 0);
	g_array_set_size(forecast->leads, 0);

	float most_votes = collect_votes(forecast, context, unit_count);

	for (int step = 0; step < forecast->parameters[PATH_STEPS].value; step++)
		pass_votes_on(forecast);
	choose_candidates(forecast, context, most_votes);
	/* What the stream has just read is barred, by a negative chance, from being expected. */
	set_context_chance(forecast, context, unit_count, -1);
	follow_leads(forecast, horizon_bytes);
	set_context_chance(forecast, context, unit_count, 0);
}

double forecast_horizon_bytes(const struct forecast *forecast, const struct device *device)
{
	const struct parameter *tuned = forecast->parameters;

	return fmin(fmax(device_latency_bytes(device) * tuned[HORIZON_MISSES].value,
			 tuned[LEAST_HORIZON_BYTES].value),
		    tuned[MOST_HORIZON_BYTES].value);
}

void forecast_insist(struct forecast *forecast, uint32_t unit)
{
	if (forecast->chance[unit] == 0)
		forecast->expected[forecast->expected_count++] = unit;
	forecast->chance[unit] = BEING_READ;
}

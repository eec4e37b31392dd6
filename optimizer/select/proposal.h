/* Candidates for the next generation. */
#pragma once

#include "optimizer/model/figures.h"
#include "optimizer/select/candidate.h"

/* The generation being served. */
struct old_layout {
	const struct workload *workload;
	const struct store_map *map;
	const uint32_t *file_in_workload; /* by the inputs' files; NONE if absent */
	const bool *segment_lost;	  /* or damaged */
	const bool *unit_is_dead;	  /* it differs from its file; may be NULL */
	const char *method;		  /* as its proposal had it; may be NULL */
	uint64_t move_count;
};

/* The units of its preload set that are populated, and that the history therefore mostly lacks.
 * Their files are the inputs'. */
GArray *old_layout_populated_units(const struct inputs *inputs,
				   const struct old_layout *old_layout);

struct proposal {
	struct workload *workload;
	struct store_map *map;
	uint32_t reused_count; /* the first segments are the old ones of `reused_from` */
	uint32_t *reused_from;
	uint32_t known_count; /* the first requirements are the old predictor's */
	bool is_repair;	    /* a segment is lost, too dead or a fragment, or a read unit has died */
	const char *method; /* names the order that it started from, unless it has no store */
	struct step_counts steps; /* of the whole store, with the reused segments */
	uint64_t write_bytes;
};

/* Lays everything out anew. */
struct proposal *propose_fresh(const struct inputs *inputs, struct candidate candidate);

/* Keeps the segments that are sound, and appends what they lack. The dead copies in them become
 * units of one more file, after the inputs', which nothing reads. NULL if they break a bound.
 * It starts from the same kind of order as the old layout did, and keeps its hot set.
 *
 * If nothing needs repair, only the latest `visit_count` visits are learnt from, and added to the
 * old predictor. */
struct proposal *propose_extension(const struct inputs *inputs, const struct old_layout *old_layout,
				   uint32_t visit_count);

void proposal_free(struct proposal *proposal);
DEFINE_OWNED(proposal)

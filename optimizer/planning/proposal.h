/* Candidates for the next generation. */
#pragma once

#include "optimizer/planning/recipe.h"

/* The generation being served. */
struct standing {
	const struct workload *workload;
	const struct store_map *map;
	const uint32_t *file_in_workload; /* by the brief's files; NONE if absent */
	const bool *segment_lost;	  /* or damaged */
	const bool *unit_is_dead;	  /* it differs from its file; may be NULL */
};

/* Whether a unit that has been read is dead, or its file is gone. */
bool standing_has_losses(const struct brief *brief, const struct standing *standing);

/* The units of its opening that readers are pushed, and that the history therefore mostly lacks.
 * Their files are the brief's. */
GArray *standing_pushed_units(const struct brief *brief, const struct standing *standing);

struct proposal {
	struct workload *workload;
	struct store_map *map;
	uint32_t kept_count; /* the first segments are the standing ones of `kept_from` */
	uint32_t *kept_from;
	bool is_repair; /* it leaves out a segment that is lost, too dead, or a scrap */
	const char *method;
	uint64_t write_bytes;
};

/* Lays everything out anew. */
struct proposal *propose_fresh(const struct brief *brief, struct recipe recipe);

/* Keeps the segments that are sound, and appends what they lack, if need be in place of mirrors.
 * The dead copies in them become units of one more file, after the brief's, which nothing reads.
 * NULL if they break a bound. */
struct proposal *propose_extension(const struct brief *brief, const struct standing *standing);

void proposal_free(struct proposal *proposal);
DEFINE_OWNED(proposal)

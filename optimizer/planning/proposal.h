/* Candidates for the next generation. */
#pragma once

#include "optimizer/planning/arrange.h"
#include "optimizer/planning/replay.h"
#include "optimizer/planning/units.h"

/* What is asked for. The trace's files are those of `files`. */
struct brief {
	const struct trace *trace;
	struct file_sizes files;
	struct planner_setup setup;
	bool one_device;
	uint32_t disk_count;
	double redundancy;
	uint64_t room_bytes;	   /* for the copies */
	struct search search;	   /* its stop only hurries: there is still a proposal */
	const struct stop *cancel; /* makes the results meaningless */
};

/* The generation being served. */
struct standing {
	const struct workload *workload;
	const struct store_map *map;
	const uint32_t *file_in_workload; /* by the brief's files; NONE if absent or changed */
	const bool *segment_lost;	  /* or damaged */
};

struct proposal {
	struct workload *workload;
	struct store_map *map;
	uint32_t kept_count; /* the first segments are the standing ones of `kept_from` */
	uint32_t *kept_from;
	const char *method;
	uint64_t write_bytes;
};

/* One way to lay everything out. */
struct recipe {
	enum arrangement arrangement;
	double redundancy;
	struct neighbours neighbours;
};

/* Tries several on the older history, replays the recent history against each, and returns the
 * fastest. */
struct recipe choose_recipe(const struct brief *brief);

/* The recipe, or the nearest one that can make so many copies. */
struct recipe recipe_with_redundancy(struct recipe recipe, double redundancy);

struct proposal *propose_fresh(const struct brief *brief, struct recipe recipe);

/* Keeps the segments that are sound, and appends what they lack. NULL if they break a bound. */
struct proposal *propose_extension(const struct brief *brief, const struct standing *standing);

void proposal_free(struct proposal *proposal);
DEFINE_OWNED(proposal)

/* A replay of the latest visits: at most `visit_count`, and no more than is quick. */
struct replay brief_replay(const struct brief *brief, uint32_t visit_count);

/* Ways to lay everything out. */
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
	const GArray *pushed;	   /* struct unit: see standing_pushed_units(); or NULL */
	struct search search;	   /* its stop ends the contest, with the best so far */
	const struct stop *cancel; /* makes the results meaningless */
};

static inline bool brief_pushes_to(const struct brief *brief, uint32_t file)
{
	return brief->setup.may_push && brief->files.bytes[file] >= LEAST_PUSHED_FILE_BYTES;
}

/* A replay of the latest visits: at most `visit_count`, and no more than is quick. */
struct replay brief_replay(const struct brief *brief, uint32_t visit_count);

/* Learns from the first `visit_count` visits. The other arguments are as for units_cut(), and
 * pinned units may be in one more file, after the brief's. */
struct workload *brief_learn(const struct brief *brief, uint32_t visit_count,
			     struct padding padding, const GArray *pinned);

struct arranger *brief_arranger(const struct brief *brief, const struct workload *workload,
				const struct search *search);

struct recipe {
	enum arrangement arrangement;
	double redundancy;
	struct padding padding;
	uint64_t opening_bytes; /* at most */
	bool is_mirrored;	/* the redundancy goes to mirrors alone */
	double gain; /* the share of the bare dataset's waiting that it saved on held-back visits */
};

#define PLAIN_RECIPE(how, bound) ((struct recipe){ .arrangement = (how), .redundancy = (bound) })

/* The workload was learnt from the first `visit_count` visits, and the arranger is for it. */
struct store_map *recipe_lay_out(const struct brief *brief, const struct recipe *recipe,
				 const struct workload *workload, uint32_t visit_count,
				 struct arranger *arranger);

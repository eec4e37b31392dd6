/* Whether to rewrite, and to what. */
#pragma once

#include "optimizer/select/proposal.h"

enum { SETTLED_RUNS = 20 };

struct optimize_request {
	uint32_t new_visits;	    /* since the old generation was made */
	uint32_t unsearched_visits; /* since a fresh layout was last tried */
	bool requested;		    /* by a person, who does not mind the writing */
	bool terms_changed;	    /* the bounds, the disks or the devices */
	bool is_young;		    /* the history has fewer than SETTLED_RUNS runs */
	bool must_start_afresh;
};

enum verdict {
	VERDICT_NOTHING_TO_STORE,
	VERDICT_NOTHING_NEW,
	VERDICT_GAIN_TOO_SMALL,
	VERDICT_NOT_WORTH_WRITING,
	/* The rest come with a proposal. */
	VERDICT_FIRST_LAYOUT,
	VERDICT_NEW_TERMS,
	VERDICT_REPAIR,
	VERDICT_FASTER,
};

struct decision {
	enum verdict verdict;
	struct proposal *proposal; /* the caller's to free */
	double gain; /* the share of the modelled waiting on recent reads that would be saved */
	bool searched;
};

/* `old_layout` is NULL before the first generation. */
struct decision decide(const struct inputs *inputs, const struct old_layout *old_layout,
		       const struct optimize_request *request);

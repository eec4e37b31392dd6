/* What the optimizer is asked, and what it answers. */
#pragma once

#include "optimizer/select/decide.h"

enum task_kind {
	TASK_DECIDE,
	TASK_LEARN, /* a proposal without a store */
	TASK_PREVIEW,
};

struct task {
	enum task_kind kind;
	struct inputs inputs;		     /* without its stops */
	const struct old_layout *old_layout; /* may be NULL */
	struct optimize_request request;
	int64_t search_ns, whole_ns; /* for trying candidates, and with making the best */
	const uint64_t *file_bases;  /* for a preview: as for spans_figures() */
};

enum { PREVIEW_ROWS = 6 };

struct preview_row {
	double redundancy, gain;
	struct figures figures;
	uint64_t write_bytes;
};

struct answer {
	struct decision decision;
	struct preview_row rows[PREVIEW_ROWS];
};

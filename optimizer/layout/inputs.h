/* What a layout is asked for. */
#pragma once

#include "optimizer/model/file_tree.h"
#include "optimizer/prefetch/populate.h"
#include "optimizer/search.h"

/* The trace's files are those of `files`. */
struct inputs {
	const struct trace *trace;
	struct file_tree files;
	struct prefetch_setup setup;
	bool one_device, is_immutable;
	uint32_t disk_count;
	double redundancy;
	uint64_t room_bytes;	     /* for the copies */
	const GArray *populated;     /* struct unit: see old_layout_populated_units(); or NULL */
	struct search search;	     /* its stop ends the selection, with the best so far */
	const struct stop *deadline; /* comes later, and ends work on the layout that is chosen */
};

static inline bool inputs_populate(const struct inputs *inputs, uint32_t file)
{
	return setup_populates(&inputs->setup) &&
	       inputs->files.bytes[file] >= LEAST_POPULATED_FILE_BYTES;
}

/* Whether the history lacks most reads of some units, so that no trial can tell what they are
 * worth. */
static inline bool inputs_hide_reads(const struct inputs *inputs)
{
	return inputs->populated && inputs->populated->len;
}

/* For a layout that is to be written. */
static inline struct inputs inputs_unhurried(const struct inputs *inputs)
{
	struct inputs unhurried = *inputs;

	unhurried.search.stop = inputs->deadline;
	return unhurried;
}

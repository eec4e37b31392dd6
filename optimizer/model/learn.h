/* Turns a history into requirements that repeat.
 *
 * Stretches of runs that resemble each other become one requirement: their union in the order of
 * reading, each unit with its chance. A requirement ends where runs join it or leave it, or where
 * nearly all of them pause. */
#pragma once

#include "optimizer/model/workload.h"

/* Learns from the first `visit_count` visits. Reads outside the units are ignored. It takes a
 * reference to the units. */
struct workload *workload_learn(const struct trace *trace, uint32_t visit_count,
				struct unit_table *units);

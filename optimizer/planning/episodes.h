/* Copies for the paths that are taken again and again.
 *
 * An episode is a requirement with its likeliest successors, a few seeks' worth of transfer long.
 * Written out in the order of reading, it serves every requirement that it nearly contains in one
 * sweep. Episodes are chosen greedily, by the reads that they serve for each byte. */
#pragma once

#include "optimizer/planning/workload.h"
#include "optimizer/problem.h"

/* Appends the units (uint32_t) of at most `room_bytes` of episodes. It uses only units that are
 * `allowed`. */
void episodes_append(const struct workload *workload, const bool *allowed, uint64_t room_bytes,
		     uint32_t seek_bytes, const struct stop *stop, GArray *units);

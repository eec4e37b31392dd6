/* Cutting a sequence of copies into segments, and spreading those over disks. */
#pragma once

#include "optimizer/layout/spans.h"

/* Segments are about this many for each disk, so that descriptors stay few, unless that would
 * make them smaller or larger than the bounds. */
enum { SEGMENTS_PER_DISK = 24 };

uint64_t segments_target_bytes(uint64_t store_bytes, uint32_t disk_count);

/* Makes a map of `reused` copies (struct copy, in whole segments numbered from 0; may be NULL) and,
 * after them, of a copy for each of `units` (uint32_t). It cuts where few requirements cross. */
struct store_map *segments_cut(const struct workload *workload, const GArray *reused,
			       const GArray *units, uint32_t disk_count);

/* For each segment, the weighted bytes that the requirements from that one on read from it; at
 * least 1. */
uint64_t *segments_demand(struct spans *spans, uint32_t first_requirement);

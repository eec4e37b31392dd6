/* Segments as the objects of the placement problem: a segment's demand is its recorded reads, and
 * a disk's load capacity is its share of the demand by speed. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

/* One segment on one disk. */
struct holding {
	uint32_t segment, disk;
	bool in_service;
	float share; /* of the segment's demand */
};

struct spread_request {
	uint32_t segment_count, disk_count;
	const uint64_t *segment_bytes, *demand;
	const uint64_t *room_bytes; /* by disk; 0 for one that is not to be used */
	const double *speeds;	    /* by disk */
	uint64_t replica_bytes;	    /* the most that second and further copies may take */
};

/* Places the segments by the sliding window. Returns struct holding, sorted by segment and with
 * no shares, or NULL if one segment fits on no disk. */
GArray *spread_place(const struct spread_request *request);

/* Sets the holdings' shares by maximum flow over those in service. */
void spread_assign(const uint64_t *demand, uint32_t segment_count, const double *speeds,
		   uint32_t disk_count, struct holding *holdings, uint32_t holding_count);

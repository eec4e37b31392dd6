#include "optimizer/placement/spread.h"

#include <math.h>

#include "optimizer/model/trace.h"
#include "optimizer/placement/placement.h"

/* Loads that add up to just the demand make the disks share it by speed. */
static struct placement_disk *share_load(const uint64_t *demand, uint32_t segment_count,
					 const double *speeds, const bool *usable,
					 uint32_t disk_count)
{
	struct placement_disk *disks = g_new0(struct placement_disk, disk_count);
	double total_demand = 0, total_speed = 0;

	for (uint32_t s = 0; s < segment_count; s++)
		total_demand += (double)demand[s];
	for (uint32_t d = 0; d < disk_count; d++)
		total_speed += usable[d] ? speeds[d] : 0;
	for (uint32_t d = 0; d < disk_count; d++) {
		double share = usable[d] ? speeds[d] / total_speed : 0;

		disks[d].load = (uint64_t)ceil(total_demand * share);
		/* With this much, the window serves all; with more, it would crowd one disk. */
		disks[d].storage = (uint32_t)ceil((segment_count + disk_count - 1) * share);
	}
	return disks;
}

static int by_clients(const void *left, const void *right)
{
	return COMPARE(((const struct placement_copy *)right)->clients,
		       ((const struct placement_copy *)left)->clients);
}

static int by_segment(const void *left, const void *right)
{
	return COMPARE(((const struct holding *)left)->segment,
		       ((const struct holding *)right)->segment);
}

struct packing {
	const struct spread_request *request;
	uint64_t *room_bytes;
	bool *is_placed;
	GArray *holdings;
};

static bool pack(struct packing *packing, uint32_t segment, uint32_t disk)
{
	struct holding holding = { segment, disk, true, 0 };

	if (packing->request->segment_bytes[segment] > packing->room_bytes[disk])
		return false;
	packing->room_bytes[disk] -= packing->request->segment_bytes[segment];
	packing->is_placed[segment] = true;
	g_array_append_val(packing->holdings, holding);
	return true;
}

static bool pack_anywhere(struct packing *packing, uint32_t segment)
{
	uint32_t roomiest = 0;

	for (uint32_t d = 1; d < packing->request->disk_count; d++)
		if (packing->room_bytes[d] > packing->room_bytes[roomiest])
			roomiest = d;
	return pack(packing, segment, roomiest);
}

static struct placement slide_window(const struct spread_request *request)
{
	g_autofree bool *usable = g_new(bool, request->disk_count);
	double mean_bytes = 1;

	for (uint32_t s = 0; s < request->segment_count; s++)
		mean_bytes += (double)request->segment_bytes[s] / request->segment_count;
	for (uint32_t d = 0; d < request->disk_count; d++)
		usable[d] = request->room_bytes[d] > 0;
	g_autofree struct placement_disk *disks =
		share_load(request->demand, request->segment_count, request->speeds, usable,
			   request->disk_count);

	for (uint32_t d = 0; d < request->disk_count; d++)
		disks[d].storage = (uint32_t)fmin(disks[d].storage,
						  (double)request->room_bytes[d] / mean_bytes);
	return placement_window(&(struct placement_problem){
		request->disk_count, request->segment_count, disks, request->demand });
}

/* The window counts objects, not bytes. So first copies are packed first, the busiest first, and
 * further copies get what room is left. */
GArray *spread_place(const struct spread_request *request)
{
	auto_placement placement = slide_window(request);
	g_autofree uint64_t *room_bytes =
		g_memdup2(request->room_bytes, request->disk_count * sizeof(uint64_t));
	g_autofree bool *is_placed = g_new0(bool, request->segment_count);
	g_autoptr(GArray) holdings = g_array_new(FALSE, FALSE, sizeof(struct holding));
	struct packing packing = { request, room_bytes, is_placed, holdings };
	struct placement_copy *copy = placement.copies;
	uint64_t replica_bytes = request->replica_bytes;

	if (placement.copy_count)
		qsort(copy, placement.copy_count, sizeof(*copy), by_clients);
	for (uint32_t i = 0; i < placement.copy_count; i++) {
		if (!is_placed[copy[i].object]) {
			pack(&packing, copy[i].object, copy[i].disk);
			copy[i].clients = 0;
		}
	}
	for (uint32_t s = 0; s < request->segment_count; s++)
		if (!is_placed[s] && !pack_anywhere(&packing, s))
			return NULL;
	for (uint32_t i = 0; i < placement.copy_count; i++)
		if (copy[i].clients && request->segment_bytes[copy[i].object] <= replica_bytes &&
		    pack(&packing, copy[i].object, copy[i].disk))
			replica_bytes -= request->segment_bytes[copy[i].object];
	g_array_sort(holdings, by_segment);
	return g_steal_pointer(&holdings);
}

void spread_assign(const uint64_t *demand, uint32_t segment_count, const double *speeds,
		   uint32_t disk_count, struct holding *holdings, uint32_t holding_count)
{
	g_autofree bool *usable = g_new0(bool, disk_count);
	g_autofree uint64_t *served = g_new0(uint64_t, segment_count);
	auto_placement placement = { .copies = g_new(struct placement_copy, holding_count) };

	for (uint32_t i = 0; i < holding_count; i++) {
		usable[holdings[i].disk] |= holdings[i].in_service;
		if (holdings[i].in_service)
			placement.copies[placement.copy_count++] =
				(struct placement_copy){ holdings[i].disk, holdings[i].segment, 0 };
	}
	g_autofree struct placement_disk *disks =
		share_load(demand, segment_count, speeds, usable, disk_count);

	placement_assign(&(struct placement_problem){ disk_count, segment_count, disks, demand },
			 &placement);
	/* One more client each, so that a segment which the flow left out still has its shares. */
	for (uint32_t i = 0; i < placement.copy_count; i++)
		served[placement.copies[i].object] += placement.copies[i].clients + 1;
	for (uint32_t i = 0, c = 0; i < holding_count; i++)
		holdings[i].share = holdings[i].in_service
					    ? (float)(placement.copies[c++].clients + 1) /
						      (float)served[holdings[i].segment]
					    : 0;
}

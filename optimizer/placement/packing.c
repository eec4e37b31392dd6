#include "optimizer/placement/scheme.h"

#include <stdlib.h>

struct packing {
	const struct scheme_instance *instance;
	struct demand *left;  /* parallel to instance->pieces */
	uint32_t *disks_used; /* of each type */
	uint32_t next_small;
	GArray *copies;
};

static uint32_t take_disk(struct packing *packing, uint32_t type)
{
	return g_array_index(scheme_type(packing->instance, type)->disks, uint32_t,
			     packing->disks_used[type]++);
}

static void serve(struct packing *packing, uint32_t disk, struct demand *piece, uint64_t clients)
{
	struct placement_copy copy = { disk, piece->object, clients };

	g_array_append_val(packing->copies, copy);
	piece->clients -= clients;
}

static void pack_heavy_disk(struct packing *packing, const struct scheme_move *move)
{
	uint64_t quantum = packing->instance->quantum;
	uint32_t disk = take_disk(packing, move->type);

	for (uint32_t i = 0; i < move->share_count; i++) {
		struct demand *piece = packing->left;

		while (piece->clients / quantum != move->shares[i].available)
			piece++;
		serve(packing, disk, piece, move->shares[i].taken * quantum);
	}
	for (uint32_t i = 0; i < move->small_count; i++) {
		struct demand *piece = &packing->left[packing->next_small++];

		serve(packing, disk, piece, piece->clients);
	}
}

static void pack_light_disks(struct packing *packing)
{
	const struct scheme_instance *instance = packing->instance;
	uint32_t count = instance->pieces->len;

	qsort(packing->left, count, sizeof(*packing->left), demand_compare);
	for (uint32_t i = 0; i < instance->types->len; i++) {
		while (packing->disks_used[i] < scheme_type(instance, i)->disks->len) {
			uint32_t disk = take_disk(packing, i);

			for (uint32_t j = 0; j < scheme_type(instance, i)->storage && count; j++) {
				struct demand *piece = &packing->left[--count];

				serve(packing, disk, piece,
				      MIN(piece->clients, instance->light_clients));
			}
		}
	}
}

struct placement scheme_pack(const struct scheme_instance *instance)
{
	g_autoptr(GPtrArray) moves = scheme_table_search(instance);
	g_autofree struct demand *left = g_new0(struct demand, instance->pieces->len + 1);
	g_autofree uint32_t *disks_used = g_new0(uint32_t, instance->types->len);
	struct packing packing = { instance, left, disks_used, instance->large_count,
				   g_array_new(FALSE, FALSE, sizeof(struct placement_copy)) };

	for (uint32_t i = 0; i < instance->pieces->len; i++)
		left[i] = *scheme_piece(instance, i);
	for (uint32_t i = 0; i < moves->len; i++)
		pack_heavy_disk(&packing, moves->pdata[i]);
	pack_light_disks(&packing);
	return placement_from_copies(packing.copies);
}

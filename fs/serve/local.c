#include "fs/serve/local.h"

#include "fs/serve/copies.h"

/* The first unit with a copy in service that reaches into a range, or NONE. */
static uint32_t first_copied_unit(const struct local *local, struct byte_range range)
{
	if (local->file == NONE || range_is_empty(range))
		return NONE;
	const struct unit_table *units = local->service->generation->manifest->units;

	for (uint32_t u = units_seek(units, local->file, range.begin_bytes);
	     u < units->first_of_file[local->file + 1] &&
	     units->at[u].offset_bytes < range.end_bytes;
	     u++)
		if (prefetcher_any_copy(local->service->prefetcher, u) != NONE)
			return u;
	return NONE;
}

static const struct unit *unit_at(const struct local *local, uint32_t unit)
{
	return &local->service->generation->manifest->units->at[unit];
}

struct byte_range local_gap(const struct local *local, struct byte_range range)
{
	for (;;) {
		struct byte_range gap =
			local->version ? kept_gap(local->kept, local->version, range) : range;
		uint32_t unit = first_copied_unit(local, gap);

		if (unit == NONE)
			return gap;
		if (unit_at(local, unit)->offset_bytes > gap.begin_bytes)
			return (struct byte_range){ gap.begin_bytes,
						    unit_at(local, unit)->offset_bytes };
		range.begin_bytes = MIN(unit_end(unit_at(local, unit)), range.end_bytes);
	}
}

static size_t read_copy(const struct local *local, struct byte_range range, uint8_t *into)
{
	uint32_t u = first_copied_unit(
		local, (struct byte_range){ range.begin_bytes, range.begin_bytes + 1 });

	if (u == NONE)
		return 0;
	const struct unit *unit = unit_at(local, u);
	g_autofree uint8_t *bytes = g_malloc(unit->size_bytes);
	struct piece whole = { unit->offset_bytes, unit->size_bytes,
			       .copy = prefetcher_any_copy(local->service->prefetcher, u) };
	size_t count = MIN(range.end_bytes, unit_end(unit)) - range.begin_bytes;

	if (whole.copy == NONE || copies_read(local->service, &whole, 1, bytes))
		return 0;
	memcpy(into, bytes + (range.begin_bytes - unit->offset_bytes), count);
	return count;
}

size_t local_read(const struct local *local, struct byte_range range, uint8_t *into,
		  struct kept_use *use)
{
	size_t count =
		local->version ? kept_read(local->kept, local->version, range, into, use) : 0;

	return count ?: read_copy(local, range, into);
}

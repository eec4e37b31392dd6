/* Finding and reading a file's bytes in the store.
 *
 * Each byte comes from the first of these that has it: the copy that the prefetcher has chosen,
 * since that is on its way into memory; the log; and any other copy. */
#include "fs/store/store.h"

/* The largest read, with the rest of a unit at each end. */
enum { MAX_RUN_BYTES = 3 * MAX_UNIT_BYTES };

/* The first chosen piece with a copy that ends after an offset, or NULL. */
static struct piece *chosen_after(const struct store_view *view, uint64_t offset_bytes)
{
	for (uint32_t i = 0; view->generation && i < view->piece_count; i++) {
		struct piece *piece = &view->pieces[i];

		if (piece->copy != NONE && piece->offset_bytes + piece->size_bytes > offset_bytes)
			return piece;
	}
	return NULL;
}

/* The first unit in a range that has a copy in service, as a piece of that copy. Its size is 0 if
 * there is none, or the view takes none. */
static struct piece first_copy_in(const struct store_view *view, struct byte_range range)
{
	const struct manifest *manifest =
		view->generation && view->takes_any_copy ? view->generation->manifest : NULL;

	if (!manifest || range_is_empty(range))
		return (struct piece){ 0 };
	const struct unit_table *units = manifest->units;
	const struct store_map *map = manifest->map;

	for (uint32_t u = units_seek(units, view->number, range.begin_bytes);
	     u < units_of_file(units, view->number).end &&
	     units->at[u].offset_bytes < range.end_bytes;
	     u++) {
		for (uint32_t i = map->first_copy[u]; i < map->first_copy[u + 1]; i++) {
			uint64_t begin_bytes = MAX(units->at[u].offset_bytes, range.begin_bytes);
			struct piece piece = { begin_bytes,
					       (uint32_t)(MIN(unit_end(&units->at[u]),
							      range.end_bytes) -
							  begin_bytes),
					       .copy = map->copies_of[i] };

			piece.replica = generation_choose_replica(
				view->generation, map->copies[piece.copy].segment, 0, NULL);
			if (piece.replica)
				return piece;
		}
	}
	return (struct piece){ 0 };
}

struct byte_range store_gap(const struct store_view *view, struct byte_range range)
{
	for (;;) {
		struct byte_range gap =
			view->version.id ? log_gap(view->store->log, view->version, range) : range;
		const struct piece *chosen = chosen_after(view, gap.begin_bytes);
		struct piece next = first_copy_in(view, gap);

		if (chosen &&
		    chosen->offset_bytes < (next.size_bytes ? next.offset_bytes : gap.end_bytes))
			next = *chosen;
		if (range_is_empty(gap) || !next.size_bytes)
			return gap;
		if (next.offset_bytes > gap.begin_bytes)
			return (struct byte_range){ gap.begin_bytes, next.offset_bytes };
		range.begin_bytes = MIN(next.offset_bytes + next.size_bytes, range.end_bytes);
	}
}

/* Room for a read with the rest of the units at its ends, for each thread that needs it. */
static uint8_t *whole_units_buffer(void)
{
	static GPrivate key = G_PRIVATE_INIT(g_free);

	if (!g_private_get(&key))
		g_private_set(&key, g_malloc(MAX_RUN_BYTES));
	return g_private_get(&key);
}

/* A unit is checked whole, so its pages are needed until the last of it has been served. */
static void note_served(const struct store_view *view, const struct piece *piece,
			struct segment *file)
{
	const struct store_map *map = view->generation->manifest->map;
	const struct copy *copy = &map->copies[piece->copy];
	uint32_t unit_bytes = map->units->at[copy->unit].size_bytes;
	uint32_t pages = view->generation->served_pages[copy->unit] +
			 (piece->size_bytes + PAGE_BYTES - 1) / PAGE_BYTES;
	struct byte_range range =
		range_at(SEGMENT_HEADER_BYTES + (uint64_t)copy->offset_bytes, unit_bytes);
	bool is_complete = pages * PAGE_BYTES >= unit_bytes;

	view->generation->served_pages[copy->unit] = is_complete ? 0 : (uint8_t)pages;
	if (is_complete &&
	    !fetch_buffer_release(view->store->buffer, segment_fetched_id(file), range))
		served_ranges_add(&view->store->served, file, range);
}

/* Reads as many of the pieces as lie one after another in one segment, and returns their bytes. If
 * that fails it returns 0, and the pieces are left without a copy. */
static size_t read_copies(const struct store_view *view, struct piece *pieces, size_t most,
			  uint8_t *into, struct store_use *use)
{
	const struct manifest *manifest = view->generation->manifest;
	const struct unit *units = manifest->units->at;
	const struct copy *first = &manifest->map->copies[pieces->copy];
	uint64_t size_bytes = pieces->size_bytes, whole_bytes = units[first->unit].size_bytes;
	uint32_t count = 1;

	for (; count < most && pieces[count].copy == pieces->copy + count &&
	       pieces[count].serial == pieces->serial && first[count].segment == first->segment &&
	       whole_bytes + units[first[count].unit].size_bytes <= MAX_RUN_BYTES;
	     count++) {
		size_bytes += pieces[count].size_bytes;
		whole_bytes += units[first[count].unit].size_bytes;
	}
	struct replica *replica =
		pieces->replica && !pieces->replica->file->is_lost
			? pieces->replica
			: generation_choose_replica(view->generation, first->segment,
						    pieces->serial, NULL);
	uint8_t *whole = whole_bytes == size_bytes ? into : whole_units_buffer();
	int error = replica ? segment_read(
				      replica->file, view->store->buffer, whole,
				      range_at(SEGMENT_HEADER_BYTES + (uint64_t)first->offset_bytes,
					       whole_bytes),
				      use && pieces->has_arrived ? &use->was_lost : NULL)
			    : -ENOENT;

	for (uint32_t i = 0; !error && i < count; i++)
		if (checksum_of(whole + (first[i].offset_bytes - first->offset_bytes),
				units[first[i].unit].size_bytes) !=
		    manifest->checksums[first[i].unit])
			error = -EUCLEAN;
	if (error && replica)
		generation_report(view->generation, replica, error);
	for (uint32_t i = 0; i < count; i++) {
		if (error)
			pieces[i].copy = NONE;
		else if (use && use->is_cached)
			note_served(view, &pieces[i], replica->file);
	}
	if (!error && whole != into)
		memcpy(into, whole + (pieces->offset_bytes - units[first->unit].offset_bytes),
		       size_bytes);
	return error ? 0 : size_bytes;
}

size_t store_read(const struct store_view *view, struct byte_range range, uint8_t *into,
		  struct store_use *use)
{
	size_t total = 0;

	for (size_t count = 1; count && !range_is_empty(range);
	     range.begin_bytes += count, total += count) {
		struct piece *chosen = chosen_after(view, range.begin_bytes);

		count = 0;
		if (chosen && chosen->offset_bytes == range.begin_bytes)
			count = read_copies(view, chosen,
					    (size_t)(view->pieces + view->piece_count - chosen),
					    into + total, use);
		g_assert(count <= range_bytes(range));
		if (!count && view->version.id)
			count = log_read(view->store->log, view->version, range, into + total,
					 use ? &use->log : NULL);
		struct piece other = count ? (struct piece){ 0 } : first_copy_in(view, range);

		if (other.size_bytes && other.offset_bytes == range.begin_bytes)
			count = read_copies(view, &other, 1, into + total, use);
	}
	if (use)
		use->bytes += total;
	return total;
}

/* What the store keeps: manifests and their amendments, and segments' headers and names. */
#include "fs/store/generation/amendment.h"
#include "fs/store/segments/format.h"
#include "optimizer/layout/spans.h"
#include "optimizer/prefetch/state.h"
#include "tests/fuzz/fuzz.h"

/* The input, cut or padded to a size, with the checksum that a fuzzer would never guess. */
static uint8_t *sealed_copy(const uint8_t *data, size_t size, size_t wanted)
{
	uint8_t *copy = memcpy(g_malloc0(wanted), data, MIN(size, wanted));

	format_seal(copy, wanted);
	return copy;
}

static void try_segment(const uint8_t *data, size_t size)
{
	g_autofree uint8_t *block = sealed_copy(data, size, SEGMENT_HEADER_BYTES);
	g_autofree char *name = g_strndup((const char *)data, size);
	struct segment_header header;
	uint64_t id;

	segment_decode_header(data, size, &header);
	if (!segment_decode_header(block, SEGMENT_HEADER_BYTES, &header))
		g_assert(segment_parse_name(SEGMENT_NAME_PREFIX, segment_name(header.id).text,
					    &id) &&
			 id == header.id);
	if (segment_parse_name(SEGMENT_NAME_PREFIX, name, &id))
		g_assert(!strcmp(name, segment_name(id).text));
}

/* Whatever was decoded has to be safe to serve from. */
static void read_every_unit(const struct manifest *manifest, const struct workload *workload)
{
	static struct prefetch_stream stream;
	static struct route route;
	static struct plan plan;

	struct prefetch_setup setup = { .dataset = HDD_DEVICE,
					.store = HDD_DEVICE,
					.cache_bytes = 1 << 26 };
	owned(prefetcher) prefetcher = prefetcher_new(workload, manifest->map, &setup);
	g_autofree uint64_t *bases = file_list_bases(manifest->files);

	memset(&stream, 0, sizeof(stream));
	for (uint32_t u = 0; u < workload->units->count; u++) {
		const struct unit *unit = &workload->units->at[u];
		struct access access = {
			.file = unit->file,
			.file_key = unit->file,
			.file_bytes = file_list_at(manifest->files, unit->file)->stamp.size_bytes,
			.offset_bytes = unit->offset_bytes,
			.size_bytes = unit->size_bytes,
		};

		prefetcher_route(prefetcher, &stream, &access, &route, &plan);
		g_assert(route.piece_count == 1 && route.pieces->size_bytes == unit->size_bytes);
		g_assert(route.pieces->copy == NONE ||
			 manifest->map->copies[route.pieces->copy].unit == u);
		prefetcher_look_ahead(prefetcher, &stream, &plan);
	}
	spans_figures(workload, manifest->map, bases);
}

/* The first file's own amendment, with its end replaced by the input's. */
static void try_amendment(const struct manifest *manifest, const uint8_t *data, size_t size)
{
	if (!manifest->units->file_count)
		return;
	g_autofree uint8_t *states = g_malloc0(manifest->units->first_of_file[1] + 1);
	g_autoptr(GArray) rows = index_rows_new();
	struct file_record record = *file_list_at(manifest->files, 0);
	size_t length;

	amendment_encode(manifest, 0, &record, states, rows);
	GBytes *whole = g_array_index(rows, struct index_row, 0).bytes;
	const void *encoded = g_bytes_get_data(whole, &length);
	uint8_t *bytes = g_memdup2(encoded, length);
	size_t replaced = MIN(manifest->last_visit % (length - SEAL_BYTES), size);

	memcpy(bytes + length - replaced, data + size - replaced, replaced);
	format_seal(bytes, length);
	g_autoptr(GBytes) altered = g_bytes_new_take(bytes, length);
	g_autofree char *path = amendment_decode(manifest, 0, altered, &record, states);

	g_assert(path || !g_bytes_equal(altered, whole));
	for (uint32_t unit = 0; unit < manifest->units->first_of_file[1]; unit++)
		g_assert(states[unit] <= (path ? UNIT_DEAD : UNIT_VALID));
}

static void try_manifest(const uint8_t *data, size_t size)
{
	g_autofree uint8_t *bytes = sealed_copy(data, size, size);
	owned(manifest) manifest = NULL;
	owned(workload) predictor = NULL;
	struct failure why = { "" };

	if (!accepted(manifest_decode(g_bytes_new_static(bytes, size), NULL, &manifest, &predictor,
				      &why),
		      &why))
		return;
	g_autoptr(GBytes) again = manifest_encode(manifest, predictor);

	g_assert(g_bytes_get_size(again) == size &&
		 !memcmp(g_bytes_get_data(again, NULL), bytes, size));
	read_every_unit(manifest, predictor);
	try_amendment(manifest, data, size);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	try_segment(data, size);
	if (size >= SEAL_BYTES)
		try_manifest(data, size);
	return 0;
}

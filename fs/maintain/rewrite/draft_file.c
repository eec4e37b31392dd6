#include "fs/maintain/rewrite/draft.h"

#include <fcntl.h>
#include <stdio.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "optimizer/placement/spread.h"

#define DRAFT_NAME "draft"
#define NEW_DRAFT_NAME "draft.new"

/* The bytes of a segment that are written. */
static uint64_t written_bytes(const struct draft *draft, uint32_t segment)
{
	const struct store_map *map = draft->manifest->map;

	if (draft->written_count <= map->first_in_segment[segment])
		return 0;
	return draft->written_count < map->first_in_segment[segment + 1]
		       ? map->copies[draft->written_count].offset_bytes
		       : store_map_segment_bytes(map, segment);
}

static void spare_segments(const struct draft *draft, struct disks *disks)
{
	g_array_set_size(disks->draft_ids, 0);
	for (uint32_t s = draft->reused_count; s < draft->manifest->map->segment_count; s++)
		if (written_bytes(draft, s))
			g_array_append_val(disks->draft_ids, draft->manifest->segments[s].id);
}

/* The file is not synced. After a power cut it may be damaged, which its seal shows. */
ssize_t draft_save(const struct draft *draft, const char *state, struct disks *disks)
{
	g_autofree char *path = g_build_filename(state, DRAFT_NAME, NULL);
	g_autofree char *new_path = g_build_filename(state, NEW_DRAFT_NAME, NULL);
	g_autofree char *notes = json_dumps(draft->notes, JSON_COMPACT);
	g_autoptr(GBytes) manifest = manifest_encode(draft->manifest, draft->predictor);
	g_autoptr(GByteArray) out = format_begin(DRAFT_MAGIC, DRAFT_FORMAT);
	auto_fd fd = open(new_path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);

	if (fd < 0)
		return -errno;
	put_text(out, notes);
	put_u32(out, draft->reused_count);
	put_u32(out, draft->written_count);
	put_u32(out, draft->holdings->len);
	for (unsigned i = 0; i < draft->holdings->len; i++) {
		put_u32(out, g_array_index(draft->holdings, struct holding, i).segment);
		put_u32(out, g_array_index(draft->holdings, struct holding, i).disk);
	}
	put_bytes(out, g_bytes_get_data(manifest, NULL), g_bytes_get_size(manifest));
	format_seal(out->data, out->len);
	int error = write_fully(fd, out->data, out->len, 0);

	if (error || rename(new_path, path))
		return error ?: -errno;
	spare_segments(draft, disks);
	return out->len;
}

static struct draft *decode(const char *bytes, size_t size)
{
	struct cursor cursor = { (const uint8_t *)bytes, size, false };

	if (format_take_start(&cursor, DRAFT_MAGIC, DRAFT_FORMAT) < 0)
		return NULL;
	owned(draft) draft = g_new0(struct draft, 1);
	uint32_t notes_bytes = take_count(&cursor, 1);

	draft->notes = json_loadb(take_bytes(&cursor, notes_bytes), notes_bytes, 0, NULL);
	draft->is_resumed = true;
	draft->reused_count = take_u32(&cursor);
	draft->written_count = take_u32(&cursor);
	draft->holdings = g_array_new(FALSE, TRUE, sizeof(struct holding));
	g_array_set_size(draft->holdings, take_count(&cursor, 2 * sizeof(uint32_t)));
	for (unsigned i = 0; i < draft->holdings->len; i++) {
		g_array_index(draft->holdings, struct holding, i).segment = take_u32(&cursor);
		g_array_index(draft->holdings, struct holding, i).disk = take_u32(&cursor);
	}
	if (cursor.overrun || !draft->notes ||
	    manifest_decode(g_bytes_new(cursor.next, cursor.left), NULL, &draft->manifest,
			    &draft->predictor, &(struct failure){ 0 }))
		return NULL;
	return g_steal_pointer(&draft);
}

static bool follows(const struct draft *draft, const struct manifest *current)
{
	const struct manifest *manifest = draft->manifest;
	const struct store_map *map = manifest->map;

	if (manifest->number != current->number + 1 || draft->reused_count > map->segment_count ||
	    draft->written_count < map->first_in_segment[draft->reused_count] ||
	    draft->written_count > map->copy_count)
		return false;
	for (uint32_t s = 0; s < draft->reused_count; s++)
		if (manifest_find_segment(current, manifest->segments[s].id) == NONE)
			return false;
	return true;
}

/* Whether each new segment has its holdings, in order, and a file for each that it has begun. */
static bool has_its_files(const struct draft *draft, const struct disks *disks)
{
	const struct holding *holding = (const struct holding *)draft->holdings->data;
	const struct holding *end = holding + draft->holdings->len;

	for (uint32_t s = draft->reused_count; s < draft->manifest->map->segment_count; s++) {
		const struct segment_record *record = &draft->manifest->segments[s];
		uint64_t bytes = written_bytes(draft, s);
		struct stat status;

		for (uint32_t i = 0; i < record->replica_count; i++, holding++)
			if (holding == end || holding->segment != s - draft->reused_count ||
			    holding->disk >= disks->count ||
			    (bytes && (fstatat(disks->at[holding->disk].fd,
					       segment_name(record->id).text, &status, 0) ||
				       (uint64_t)status.st_size < SEGMENT_HEADER_BYTES + bytes)))
				return false;
	}
	return holding == end;
}

bool draft_can_go_on(const struct draft *draft, const struct manifest *current,
		     const struct disks *disks)
{
	return follows(draft, current) && has_its_files(draft, disks);
}

struct draft *draft_load(const char *state, const struct manifest *current, struct disks *disks)
{
	g_autofree char *path = g_build_filename(state, DRAFT_NAME, NULL);
	g_autofree char *bytes = NULL;
	size_t size;
	owned(draft) draft =
		g_file_get_contents(path, &bytes, &size, NULL) ? decode(bytes, size) : NULL;

	if (!draft || !draft_can_go_on(draft, current, disks))
		return NULL;
	spare_segments(draft, disks);
	return g_steal_pointer(&draft);
}

void draft_discard(const char *state, struct disks *disks)
{
	g_autofree char *path = g_build_filename(state, DRAFT_NAME, NULL);
	g_autofree char *new_path = g_build_filename(state, NEW_DRAFT_NAME, NULL);

	unlink(path);
	unlink(new_path);
	g_array_set_size(disks->draft_ids, 0);
}

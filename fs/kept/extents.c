/* The extents of a version, and the totals that follow from them. */
#include "fs/base/cleanup.h"
#include "fs/kept/state.h"

struct kept_extent *extent_after(const struct kept_version *version, uint64_t offset_bytes)
{
	GTreeNode *next = g_tree_upper_bound(version->extents, &offset_bytes);
	GTreeNode *before = next ? g_tree_node_previous(next) : g_tree_node_last(version->extents);

	if (before && kept_extent_end(g_tree_node_value(before)) > offset_bytes)
		return g_tree_node_value(before);
	return next ? g_tree_node_value(next) : NULL;
}

struct kept_extent *extent_add(struct kept *kept, const struct kept_extent *model)
{
	struct kept_extent *extent = g_memdup2(model, sizeof(*model));

	extent->place = (GList){ .data = extent };
	extent->version->references++;
	g_tree_insert(extent->version->extents, &extent->offset_bytes, extent);
	kept->size.extent_count++;
	return extent;
}

void extent_count(struct kept *kept, const struct kept_extent *extent, int sign)
{
	struct log_segment *segment = extent->segment;
	uint64_t bytes = (uint64_t)sign * extent->size_bytes;
	uint64_t stored_bytes = (uint64_t)sign * log_bytes(extent->size_bytes);

	segment->live_bytes += stored_bytes;
	segment->saved_s += sign * (double)extent->saved_s;
	extent->version->logged_bytes += bytes;
	kept->size.bytes += bytes;
	kept->size.disk_bytes[segment->disk] += bytes;
	kept->size.dead_bytes -= stored_bytes;
	if (extent->version->is_pinned) {
		segment->pinned_bytes += stored_bytes;
		kept->size.pinned_bytes += bytes;
	}
	if (extent->reason != KEPT_FOR_WARMING)
		kept->size.unread_bytes += (uint64_t)sign * extent->unread_bytes;
}

void extent_detach(struct kept *kept, struct kept_extent *extent)
{
	if (extent->state == EXTENT_LOGGED) {
		extent_count(kept, extent, -1);
		g_queue_unlink(&extent->segment->extents, &extent->place);
		extent->segment->is_unsaved = true;
		return;
	}
	g_queue_unlink(extent->is_refused ? &kept->refused : &kept->pending, &extent->place);
	g_bytes_unref(extent->bytes);
	kept->memory_bytes -= extent->size_bytes;
}

static void forget(struct kept *kept, struct kept_extent *extent)
{
	if (!extent->is_removed)
		g_tree_remove(extent->version->extents, &extent->offset_bytes);
	kept->size.extent_count--;
	version_release(kept, extent->version);
	g_free(extent);
}

void extent_remove(struct kept *kept, struct kept_extent *extent)
{
	if (extent->state == EXTENT_HELD || extent->state == EXTENT_LOGGED) {
		extent_detach(kept, extent);
		forget(kept, extent);
		return;
	}
	g_tree_remove(extent->version->extents, &extent->offset_bytes);
	extent->is_removed = true;
	pthread_cond_broadcast(&kept->arrived);
}

void extent_refuse(struct kept *kept, struct kept_extent *extent)
{
	g_queue_unlink(&kept->pending, &extent->place);
	g_queue_push_tail_link(&kept->refused, &extent->place);
	extent->is_refused = true;
}

static bool continues(const struct kept_extent *last, const struct kept_extent *extent,
		      uint32_t position)
{
	return last && last->version == extent->version &&
	       kept_extent_end(last) == extent->offset_bytes &&
	       last->position + log_bytes(last->size_bytes) == position &&
	       last->reason == extent->reason && last->is_new == extent->is_new &&
	       last->size_bytes + extent->size_bytes <= MAX_EXTENT_BYTES;
}

void extent_place(struct kept *kept, struct kept_extent *extent, struct log_segment *segment,
		  uint32_t position)
{
	struct kept_extent *last = g_queue_peek_tail(&segment->extents);

	segment->is_unsaved = true;
	if (!extent->version->is_saved)
		g_hash_table_add(kept->unsaved_versions, extent->version);
	if (continues(last, extent, position)) {
		extent_count(kept, last, -1);
		last->size_bytes += extent->size_bytes;
		last->unread_bytes += extent->unread_bytes;
		last->saved_s += extent->saved_s;
		extent_count(kept, last, 1);
		forget(kept, extent);
		return;
	}
	extent->state = EXTENT_LOGGED;
	extent->segment = segment;
	extent->position = position;
	g_queue_push_tail_link(&segment->extents, &extent->place);
	extent_count(kept, extent, 1);
}

/* Leaves a logged extent the part before an offset, and returns the rest. */
static struct kept_extent *split(struct kept *kept, struct kept_extent *extent,
				 uint64_t offset_bytes)
{
	uint32_t size_bytes = (uint32_t)(offset_bytes - extent->offset_bytes);
	double share = (double)size_bytes / extent->size_bytes;
	struct kept_extent model = *extent;

	extent_count(kept, extent, -1);
	extent->size_bytes = size_bytes;
	extent->unread_bytes = (uint32_t)(extent->unread_bytes * share);
	extent->saved_s *= (float)share;
	extent_count(kept, extent, 1);

	model.offset_bytes = offset_bytes;
	model.position += (uint32_t)log_bytes(size_bytes);
	model.size_bytes -= size_bytes;
	model.unread_bytes = MIN(model.unread_bytes - extent->unread_bytes, model.size_bytes);
	model.saved_s -= extent->saved_s;
	struct kept_extent *rest = extent_add(kept, &model);

	g_queue_insert_after_link(&extent->segment->extents, &extent->place, &rest->place);
	extent_count(kept, rest, 1);
	return rest;
}

void kept_trim(struct kept *kept, const struct file_record *record, uint64_t begin_bytes,
	       uint64_t end_bytes)
{
	struct kept_extent *extent;
	guard(&kept->lock);
	struct kept_version *version = g_hash_table_lookup(kept->by_path, record->path);

	if (!version || version->is_pinned || !stamp_equal(&version->record.stamp, &record->stamp))
		return;
	version->references++;
	while (begin_bytes < end_bytes && (extent = extent_after(version, begin_bytes)) &&
	       extent->offset_bytes < end_bytes) {
		if (extent->state == EXTENT_LOGGED && extent->offset_bytes < begin_bytes)
			extent = split(kept, extent, begin_bytes);
		if (extent->state == EXTENT_LOGGED && kept_extent_end(extent) > end_bytes)
			split(kept, extent, end_bytes);
		begin_bytes = kept_extent_end(extent);
		if (extent->state == EXTENT_LOGGED)
			extent_remove(kept, extent);
	}
	version_release(kept, version);
}

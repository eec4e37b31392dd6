/* Which version of each file is kept, through its changes. */
#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/path.h"
#include "fs/kept/state.h"

/* A server's clock may be far from ours, so its stamps cannot tell that our own write is recent. */
#define OWN_WRITE_NS (5 * NS_PER_S)

static int by_offset(const void *left, const void *right)
{
	return COMPARE(*(const uint64_t *)left, *(const uint64_t *)right);
}

static void *inode_key(const struct stamp *stamp)
{
	return GSIZE_TO_POINTER(stamp->inode);
}

static void unhash_inode(struct kept *kept, struct kept_version *version)
{
	if (g_hash_table_lookup(kept->by_inode, inode_key(&version->record.stamp)) == version)
		g_hash_table_remove(kept->by_inode, inode_key(&version->record.stamp));
}

static void note_changed(struct kept *kept, struct kept_version *version)
{
	if (version->is_saved || version->is_pinned)
		g_hash_table_add(kept->unsaved_versions, version);
}

static void set_record(struct kept *kept, struct kept_version *version, struct file_record record)
{
	unhash_inode(kept, version);
	record.path = version->record.path;
	version->record = record;
	g_hash_table_insert(kept->by_inode, inode_key(&record.stamp), version);
}

/* No other version may have the path. NULL leaves it with none. */
static void set_path(struct kept *kept, struct kept_version *version, const char *path)
{
	g_autofree char *old = (char *)version->record.path;

	if (old)
		g_hash_table_remove(kept->by_path, old);
	version->record.path = g_strdup(path);
	if (path)
		g_hash_table_insert(kept->by_path, (char *)version->record.path, version);
}

struct kept_version *version_add(struct kept *kept, uint64_t id, const struct file_record *record)
{
	struct kept_version *version = g_new0(struct kept_version, 1);

	version->id = id;
	version->extents = g_tree_new(by_offset);
	version->references = 1;
	version->place_by_rank.data = version;
	set_record(kept, version, *record);
	set_path(kept, version, record->path);
	return version;
}

static void unlist(struct kept *kept, struct kept_version *version)
{
	set_path(kept, version, NULL);
	unhash_inode(kept, version);
	g_hash_table_remove(kept->unsaved_versions, version);
	if (version->rank)
		g_queue_unlink(&kept->by_rank, &version->place_by_rank);
	if (version->is_saved)
		g_array_append_val(kept->deleted_ids, version->id);
	version->rank = 0;
	version->is_saved = false;
}

void version_release(struct kept *kept, struct kept_version *version)
{
	if (--version->references)
		return;
	unlist(kept, version);
	g_tree_unref(version->extents);
	g_free(version);
}

void version_drop(struct kept *kept, struct kept_version *version)
{
	version->references++;
	kept->must_save |= version->is_saved;
	for (struct kept_extent *extent; (extent = extent_after(version, 0));) {
		if (extent->state == EXTENT_LOGGED) {
			extent->segment->stale_bytes += extent->size_bytes;
			kept->size.stale_bytes += extent->size_bytes;
		}
		extent_remove(kept, extent);
	}
	version_set_pinned(kept, version, false);
	unlist(kept, version);
	version_release(kept, version);
	pthread_cond_signal(&kept->wake);
}

static void count_logged(struct kept *kept, struct kept_version *version, int sign)
{
	for (GTreeNode *node = g_tree_node_first(version->extents); node;
	     node = g_tree_node_next(node)) {
		const struct kept_extent *extent = g_tree_node_value(node);

		if (extent->state == EXTENT_LOGGED)
			extent_count(kept, extent, sign);
	}
}

/* The caller must have a reference of its own. */
void version_set_pinned(struct kept *kept, struct kept_version *version, bool is_pinned)
{
	if (version->is_pinned == is_pinned)
		return;
	count_logged(kept, version, -1);
	version->is_pinned = is_pinned;
	version->references += is_pinned ? 1 : (uint32_t)-1;
	count_logged(kept, version, 1);
	note_changed(kept, version);
}

/* Ranks must be given in ascending order. */
void version_set_rank(struct kept *kept, struct kept_version *version, uint64_t rank)
{
	if (version->rank || !version->record.path)
		return;
	kept->last_rank = version->rank = rank;
	g_queue_push_tail_link(&kept->by_rank, &version->place_by_rank);
	note_changed(kept, version);
}

void version_note_eviction(struct kept *kept, const struct kept_version *version)
{
	uint32_t hash = g_str_hash(version->record.path ?: "");

	kept->evicted_paths[hash % REMEMBERED_PATHS] = hash;
}

bool kept_lacked_room(struct kept *kept, const char *path)
{
	uint32_t hash = g_str_hash(path);
	guard(&kept->lock);

	return kept->evicted_paths[hash % REMEMBERED_PATHS] == hash;
}

/* Where inode numbers may be made up, one from another mounting means nothing. Where they are known
 * to be, they change for no reason even within one. */
static bool is_current(const struct kept_version *version, const struct file_status *status)
{
	unsigned traits = status->filesystem.traits;
	struct stamp stamp = status->stamp;

	if (traits & FS_MAY_RENUMBER && (traits & (FS_RENUMBERS | FS_NO_CTIME) ||
					 version->record.mounting != status->filesystem.mounting))
		stamp.inode = version->record.stamp.inode;
	return version->record.path && stamp_equal(&stamp, &version->record.stamp);
}

bool kept_is_current(struct kept *kept, struct kept_version *version,
		     const struct file_status *status)
{
	guard(&kept->lock);

	return is_current(version, status);
}

/* The catalog's status has no basis, and an inode number that may be another mounting's. */
static bool has_catalogued_stamp(const struct kept_version *version, const struct stamp *stamp)
{
	const struct stamp *known = &version->record.stamp;

	return known->basis != BASIS_NONE && known->size_bytes == stamp->size_bytes &&
	       known->mtime_ns == stamp->mtime_ns && known->ctime_ns == stamp->ctime_ns;
}

static struct written_path *written_slot(struct kept *kept, const char *path)
{
	return &kept->written_paths[g_str_hash(path) % REMEMBERED_PATHS];
}

static bool was_written_lately(struct kept *kept, const char *path)
{
	const struct written_path *written = written_slot(kept, path);

	return written->at_ns && written->hash == g_str_hash(path) &&
	       monotonic_ns() - written->at_ns < OWN_WRITE_NS;
}

/* What carries the pin on has a stamp that no file has. */
static void drop_but_for_pin(struct kept *kept, struct kept_version *version)
{
	struct file_record record = version->record;
	g_autofree char *path = version->is_pinned ? g_strdup(record.path) : NULL;

	if (record.stamp.basis == BASIS_NONE)
		return;
	version_drop(kept, version);
	if (!path)
		return;
	record.path = path;
	record.stamp.basis = BASIS_NONE;
	version = version_add(kept, segment_new_id(), &record);
	version_set_pinned(kept, version, true);
	version_release(kept, version);
}

static struct kept_version *make_version(struct kept *kept, const char *path,
					 const struct file_status *status)
{
	struct kept_version *pin = g_hash_table_lookup(kept->by_path, path);
	struct file_record record = file_record_of(path, status);

	if (pin)
		version_drop(kept, pin);
	struct kept_version *version = version_add(kept, segment_new_id(), &record);

	version_set_pinned(kept, version, pin != NULL);
	return version;
}

struct kept_version *kept_open(struct kept *kept, const char *path,
			       const struct file_status *status, unsigned opening,
			       bool *has_changed)
{
	guard(&kept->lock);
	struct kept_version *version = g_hash_table_lookup(kept->by_path, path);

	if (version && opening & KEPT_CATALOGUED) {
		if (!has_catalogued_stamp(version, &status->stamp))
			return NULL;
	} else if (version && is_current(version, status)) {
		struct file_record record = version->record;

		record.stamp.inode = status->stamp.inode;
		record.mounting = status->filesystem.mounting;
		set_record(kept, version, record);
	} else if (version) {
		drop_but_for_pin(kept, g_steal_pointer(&version));
		if (has_changed)
			*has_changed = true;
	}
	if (version)
		version->references++;
	else if (opening & KEPT_MAKE && !was_written_lately(kept, path))
		version = make_version(kept, path, status);
	return version;
}

void kept_close(struct kept *kept, struct kept_version *version)
{
	if (!version)
		return;
	guard(&kept->lock);

	version_release(kept, version);
}

void kept_hold_back(struct kept_version *version, bool is_held_back)
{
	version->is_held_back = is_held_back;
}

bool kept_is_held_back(const struct kept_version *version)
{
	return version->is_held_back;
}

bool kept_has_path(struct kept *kept, const char *path)
{
	guard(&kept->lock);
	const struct kept_version *version = g_hash_table_lookup(kept->by_path, path);

	return version && g_tree_nnodes(version->extents);
}

bool kept_vouches_for(struct kept *kept, const char *path, const struct file_status *status)
{
	guard(&kept->lock);
	const struct kept_version *version = g_hash_table_lookup(kept->by_path, path);

	return version && g_tree_nnodes(version->extents) && is_current(version, status) &&
	       file_record_has_rights(&version->record, &status->stat);
}

void kept_doubt(struct kept *kept, const char *path)
{
	guard(&kept->lock);
	struct kept_version *version = g_hash_table_lookup(kept->by_path, path);

	*written_slot(kept, path) = (struct written_path){ g_str_hash(path), monotonic_ns() };
	if (version)
		drop_but_for_pin(kept, version);
}

static struct kept_version *find_akin(struct kept *kept, const struct stamp *stamp)
{
	struct kept_version *version = g_hash_table_lookup(kept->by_inode, inode_key(stamp));

	return version && stamp_is_akin(&version->record.stamp, stamp) ? version : NULL;
}

bool kept_has_akin(struct kept *kept, const struct stamp *stamp)
{
	guard(&kept->lock);

	return find_akin(kept, stamp);
}

void kept_touch(struct kept *kept, const struct file_status *before,
		const struct file_status *after)
{
	guard(&kept->lock);
	struct kept_version *version = find_akin(kept, &before->stamp);

	if (!version || !stamp_equal(&version->record.stamp, &before->stamp) ||
	    !stamp_shows_no_write(&before->stamp, &after->stamp, realtime_ns()))
		return;
	set_record(kept, version, file_record_of(NULL, after));
	note_changed(kept, version);
}

static GPtrArray *versions_at(struct kept *kept, const char *path, bool and_below)
{
	GPtrArray *versions = g_ptr_array_new();
	void *key, *version = g_hash_table_lookup(kept->by_path, path);
	GHashTableIter each;

	if (version && !and_below)
		g_ptr_array_add(versions, version);
	for (g_hash_table_iter_init(&each, kept->by_path);
	     and_below && g_hash_table_iter_next(&each, &key, &version);)
		if (path_is_under(key, path))
			g_ptr_array_add(versions, version);
	return versions;
}

/* Takes the paths away from the versions, and appends their new ones. */
static void begin_moves(struct kept *kept, const GPtrArray *versions, const char *from,
			const char *to, GPtrArray *paths)
{
	for (unsigned i = 0; i < versions->len; i++) {
		struct kept_version *version = versions->pdata[i];

		g_ptr_array_add(paths, g_strconcat(to, version->record.path + strlen(from), NULL));
		set_path(kept, version, NULL);
	}
}

void kept_rename(struct kept *kept, const struct renaming *renaming)
{
	guard(&kept->lock);
	g_autoptr(GPtrArray) moved = versions_at(kept, renaming->from, renaming->has_folder);
	g_autoptr(GPtrArray) others = versions_at(kept, renaming->to, renaming->has_folder);
	g_autoptr(GPtrArray) paths = g_ptr_array_new_with_free_func(g_free);

	begin_moves(kept, moved, renaming->from, renaming->to, paths);
	if (renaming->is_exchange) {
		begin_moves(kept, others, renaming->to, renaming->from, paths);
		g_ptr_array_extend(moved, others, NULL, NULL);
	}
	for (unsigned i = 0; !renaming->is_exchange && i < others->len; i++)
		drop_but_for_pin(kept, others->pdata[i]);
	for (unsigned i = 0; i < moved->len; i++) {
		struct kept_version *pin = g_hash_table_lookup(kept->by_path, paths->pdata[i]);

		if (pin) {
			version_drop(kept, pin);
			version_set_pinned(kept, moved->pdata[i], true);
		}
		set_path(kept, moved->pdata[i], paths->pdata[i]);
		note_changed(kept, moved->pdata[i]);
		kept->must_save = true;
	}
}

void kept_pin(struct kept *kept, struct kept_version *version)
{
	guard(&kept->lock);

	if (version->record.path)
		version_set_pinned(kept, version, true);
}

bool kept_is_pinned(struct kept *kept, struct kept_version *version)
{
	guard(&kept->lock);

	return version->is_pinned;
}

uint64_t kept_pinned_bytes(struct kept *kept, const char *path)
{
	guard(&kept->lock);
	const struct kept_version *version = g_hash_table_lookup(kept->by_path, path);

	return version && version->is_pinned ? version->logged_bytes : 0;
}

static uint64_t remove_versions(struct kept *kept, const char *path, bool and_below)
{
	guard(&kept->lock);
	g_autoptr(GPtrArray) versions = versions_at(kept, path, and_below);
	uint64_t before_bytes = kept->size.bytes;

	for (unsigned i = 0; i < versions->len; i++)
		version_drop(kept, versions->pdata[i]);
	return before_bytes - kept->size.bytes;
}

uint64_t kept_remove(struct kept *kept, const char *path)
{
	return remove_versions(kept, path, false);
}

void kept_remove_all(struct kept *kept)
{
	remove_versions(kept, "", true);
}

GStrv kept_paths(struct kept *kept)
{
	guard(&kept->lock);
	g_autofree void **paths = g_hash_table_get_keys_as_array(kept->by_path, NULL);

	return g_strdupv((char **)paths);
}

GStrv kept_successors(struct kept *kept, struct kept_version *version, uint32_t count,
		      int64_t since_ns)
{
	GStrv paths = g_new0(char *, count + 1), next = paths;
	int64_t now_ns = monotonic_ns();
	guard(&kept->lock);

	for (GList *place = version ? version->place_by_rank.next : kept->by_rank.head;
	     place && count--; place = place->next) {
		struct kept_version *successor = place->data;

		if (successor->asked_ns && successor->asked_ns >= since_ns)
			continue;
		successor->asked_ns = now_ns;
		*next++ = g_strdup(successor->record.path);
	}
	return paths;
}

#include "fs/store/files/table.h"

#include "fs/base/path.h"
#include "fs/store/segments/format.h"

/* Each rehash touches every entry, so the buckets grow in large steps, by powers of two. */
enum { FIRST_BUCKETS = 256, BUCKET_GROWTH = 8, MOST_IN_A_BUCKET = 2 };

uint64_t file_version_new_id(void)
{
	return segment_new_id() ?: 1;
}

/* Gives a path's bucket, and its bit in that bucket's filter. */
static uint32_t bucket_of(const struct file_table *table, const char *path, uint8_t *bit)
{
	uint64_t hash = checksum_of(path, strlen(path));

	*bit = (uint8_t)(1 << (hash >> 61));
	return (uint32_t)hash & (table->bucket_count - 1);
}

struct stored_file *file_table_find(const struct file_table *table, const char *path)
{
	uint8_t bit;
	uint32_t bucket = bucket_of(table, path, &bit);
	struct stored_file *file =
		table->count && table->filters[bucket] & bit ? table->buckets[bucket] : NULL;

	while (file && strcmp(file->path, path) != 0)
		file = file->next_in_bucket;
	return file;
}

static void link_by_path(struct file_table *table, struct stored_file *file)
{
	uint8_t bit;
	uint32_t bucket = bucket_of(table, file->path, &bit);

	file->next_in_bucket = table->buckets[bucket];
	table->buckets[bucket] = file;
	table->filters[bucket] |= bit;
}

static void add_path(struct file_table *table, struct stored_file *file, char *path)
{
	if (++table->count > table->bucket_count * MOST_IN_A_BUCKET) {
		g_autofree struct stored_file **old = table->buckets;
		uint32_t old_count = table->bucket_count;

		table->bucket_count = MAX(old_count * BUCKET_GROWTH, FIRST_BUCKETS);
		table->buckets = g_malloc0_n(table->bucket_count, sizeof(*old) + 1);
		table->filters = (uint8_t *)(table->buckets + table->bucket_count);
		for (uint32_t i = 0; i < old_count; i++) {
			for (struct stored_file *each; (each = old[i]); link_by_path(table, each))
				old[i] = each->next_in_bucket;
		}
	}
	file->path = path;
	link_by_path(table, file);
}

void file_table_set_path(struct file_table *table, struct stored_file *file, const char *path)
{
	g_assert(!path || !file_table_find(table, path));
	if (file->path) {
		struct stored_file **link =
			&table->buckets[bucket_of(table, file->path, &(uint8_t){ 0 })];

		while (*link != file)
			link = &(*link)->next_in_bucket;
		*link = file->next_in_bucket;
		table->count--;
	}
	if (file->path != file->first_path)
		g_free(file->path);
	file->path = NULL;
	if (path)
		add_path(table, file, g_strdup(path));
}

static struct stored_file *find_by_inode(const struct file_table *table, uint64_t inode)
{
	return table->by_inode ? g_hash_table_lookup(table->by_inode, GSIZE_TO_POINTER(inode))
			       : NULL;
}

static bool is_akin(const struct stored_file *file, uint64_t size_bytes, int64_t mtime_ns)
{
	return file && file->path && file->size_bytes == size_bytes && file->mtime_ns == mtime_ns;
}

/* Of the names of a hard link, the one to find is in the layout, or else has the log's bytes. */
static void link_by_inode(struct file_table *table, struct stored_file *file)
{
	const struct stored_file *other = find_by_inode(table, file->inode);
	bool other_stays =
		other && (other->number != NONE ||
			  (other->extents && is_akin(other, file->size_bytes, file->mtime_ns)));

	if (table->by_inode && S_ISREG(file->shared->mode) &&
	    (file->number != NONE ||
	     (!other_stays && (table->indexes_all || file->shared->link_count > 1))))
		g_hash_table_insert(table->by_inode, GSIZE_TO_POINTER(file->inode), file);
}

static void unlink_by_inode(struct file_table *table, struct stored_file *file)
{
	if (find_by_inode(table, file->inode) == file)
		g_hash_table_remove(table->by_inode, GSIZE_TO_POINTER(file->inode));
}

static struct stored_file *find_akin(struct file_table *table, const struct stamp *stamp,
				     bool among_all)
{
	if (!table->by_inode || among_all > table->indexes_all) {
		table->by_inode = table->by_inode ?: g_hash_table_new(NULL, NULL);
		table->indexes_all = among_all;
		for (uint32_t i = 0; i < table->bucket_count; i++)
			for (struct stored_file *file = table->buckets[i]; file;
			     file = file->next_in_bucket)
				link_by_inode(table, file);
	}
	struct stored_file *file = find_by_inode(table, stamp->inode);

	return is_akin(file, stamp->size_bytes, stamp->mtime_ns) ? file : NULL;
}

struct stored_file *file_table_find_akin(struct file_table *table, const struct stamp *stamp,
					 bool in_log)
{
	struct stored_file *file = find_akin(table, stamp, in_log);

	return file && (in_log || file->number != NONE) ? file : NULL;
}

struct stored_file *file_table_find_link(struct file_table *table, const struct stamp *stamp)
{
	struct stored_file *file = find_akin(table, stamp, false);

	return stored_file_has_bytes(file) ? file : NULL;
}

enum pin file_table_pin_of(const struct file_table *table, const char *path)
{
	if (!table->has_had_pins)
		return PIN_NONE;
	g_autofree char *part = g_strdup(path);

	for (bool is_above = false;; is_above = true) {
		const struct stored_file *file = file_table_find(table, part);

		if (file && file->pin && file->pin != PIN_PASSED &&
		    (!is_above || S_ISDIR(file->shared->mode)))
			return file->pin;
		if (!*part)
			return PIN_NONE;
		part[path_folder_length(part)] = '\0';
	}
}

const struct file_details *file_table_details(const struct file_table *table,
					      const struct stored_file *file)
{
	static const struct file_details none;

	return file->has_details ? g_hash_table_lookup(table->details, file) : &none;
}

static void file_details_free(void *pointer)
{
	struct file_details *details = pointer;

	g_free((char *)details->text);
	g_free((char *)details->destination);
	g_clear_pointer(&details->holes, g_array_unref);
	g_free(details);
}

void file_table_set_details(struct file_table *table, struct stored_file *file,
			    struct file_details details)
{
	bool had_details = file->has_details;

	file->has_details = details.text || details.destination || details.holes;
	if (!file->has_details) {
		if (had_details)
			g_hash_table_remove(table->details, file);
		return;
	}
	details = (struct file_details){ g_strdup(details.text), g_strdup(details.destination),
					 details.holes ? g_array_ref(details.holes) : NULL };
	if (!table->details)
		table->details = g_hash_table_new_full(NULL, NULL, NULL, file_details_free);
	g_hash_table_insert(table->details, file, g_memdup2(&details, sizeof(details)));
}

static unsigned hash_attributes(const void *attributes)
{
	return (unsigned)checksum_of(attributes, sizeof(struct shared_attributes));
}

static gboolean attributes_equal(const void *left, const void *right)
{
	return !memcmp(left, right, sizeof(struct shared_attributes));
}

void file_table_set_record(struct file_table *table, struct stored_file *file,
			   const struct file_record *record)
{
	struct shared_attributes shared = { record->stamp.basis, record->mounting,
					    record->mode,	 record->uid,
					    record->gid,	 record->link_count };

	if (!table->attributes)
		table->attributes =
			g_hash_table_new_full(hash_attributes, attributes_equal, g_free, NULL);
	if (!(file->shared = g_hash_table_lookup(table->attributes, &shared))) {
		file->shared = g_memdup2(&shared, sizeof(shared));
		g_hash_table_add(table->attributes, (void *)file->shared);
	}
	unlink_by_inode(table, file);
	file->inode = record->stamp.inode;
	file->size_bytes = record->stamp.size_bytes;
	file->mtime_ns = record->stamp.mtime_ns;
	file->ctime_ns = record->stamp.ctime_ns;
	link_by_inode(table, file);
}

struct file_record stored_file_record(const struct stored_file *file)
{
	const struct shared_attributes *shared = file->shared;

	return (struct file_record){
		.path = file->path ?: NO_PATH,
		.stamp = { file->inode, file->size_bytes, file->mtime_ns, file->ctime_ns,
			   shared->basis },
		.mode = shared->mode,
		.uid = shared->uid,
		.gid = shared->gid,
		.link_count = shared->link_count,
		.mounting = shared->mounting,
	};
}

struct stored_file *file_table_hold(struct file_table *table, const char *path)
{
	static const struct shared_attributes unknown = { BASIS_NONE, .mode = S_IFREG };
	struct stored_file *file = path ? file_table_find(table, path) : NULL;

	if (!file) {
		size_t length = path ? strlen(path) : 0;

		file = g_malloc0(
			MAX(offsetof(struct stored_file, first_path) + length + 1, sizeof(*file)));
		file->shared = &unknown;
		file->version = file_version_new_id();
		file->number = NONE;
		if (path)
			add_path(table, file, memcpy(file->first_path, path, length + 1));
	}
	file->references++;
	return file;
}

void file_table_release(struct file_table *table, struct stored_file *file)
{
	g_assert(file->references);
	if (--file->references || file->pin || stored_file_has_bytes(file))
		return;
	file_table_set_details(table, file, (struct file_details){ 0 });
	file_table_set_path(table, file, NULL);
	unlink_by_inode(table, file);
	g_free(file);
}

GPtrArray *file_table_hold_all(struct file_table *table, const char *path, bool and_below)
{
	GPtrArray *files = g_ptr_array_new();

	if (!and_below && file_table_find(table, path))
		g_ptr_array_add(files, file_table_hold(table, path));
	for (uint32_t i = 0; and_below && i < table->bucket_count; i++) {
		for (struct stored_file *file = table->buckets[i]; file;
		     file = file->next_in_bucket) {
			if (!path_is_under(file->path, path))
				continue;
			file->references++;
			g_ptr_array_add(files, file);
		}
	}
	return files;
}

void file_table_release_all(struct file_table *table, GPtrArray *files)
{
	for (unsigned i = 0; i < files->len; i++)
		file_table_release(table, files->pdata[i]);
	g_ptr_array_unref(files);
}

void file_table_clear(struct file_table *table)
{
	for (uint32_t i = 0; i < table->bucket_count; i++) {
		for (struct stored_file *file; (file = table->buckets[i]); g_free(file)) {
			table->buckets[i] = file->next_in_bucket;
			if (file->has_tree)
				g_tree_unref(file->extents);
			if (file->path != file->first_path)
				g_free(file->path);
		}
	}
	g_free(table->buckets);
	g_clear_pointer(&table->attributes, g_hash_table_unref);
	g_clear_pointer(&table->by_inode, g_hash_table_unref);
	g_clear_pointer(&table->details, g_hash_table_unref);
}

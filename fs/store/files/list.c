#include "fs/store/files/list.h"

#include "fs/base/clock.h"
#include "fs/base/path.h"
#include "fs/store/segments/format.h"

struct file_list *file_list_new(void)
{
	struct file_list *list = g_new(struct file_list, 1);

	list->records = g_array_new(FALSE, FALSE, sizeof(struct file_record));
	list->paths = g_string_chunk_new(16 * 1024);
	list->by_path = g_hash_table_new(g_str_hash, g_str_equal);
	return list;
}

void file_list_free(struct file_list *list)
{
	g_hash_table_unref(list->by_path);
	g_string_chunk_free(list->paths);
	g_array_unref(list->records);
	g_free(list);
}

static void index_file(struct file_list *list, uint32_t file)
{
	g_hash_table_insert(list->by_path, (char *)file_list_at(list, file)->path,
			    GUINT_TO_POINTER(file + 1));
}

void file_list_add(struct file_list *list, const struct file_record *record)
{
	struct file_record copy = *record;

	copy.path = g_string_chunk_insert(list->paths, record->path);
	g_array_append_val(list->records, copy);
	index_file(list, list->records->len - 1);
}

uint32_t file_list_find(const struct file_list *list, const char *path)
{
	return GPOINTER_TO_UINT(g_hash_table_lookup(list->by_path, path)) - 1;
}

void file_list_sort(struct file_list *list, GCompareFunc compare)
{
	g_array_sort(list->records, compare);
	for (uint32_t file = 0; file < list->records->len; file++)
		index_file(list, file);
}

struct file_record file_record_of(const char *path, const struct file_status *status)
{
	return (struct file_record){
		.path = path,
		.stamp = status->stamp,
		.blocks = (uint64_t)status->stat.st_blocks,
		.mode = status->stat.st_mode,
		.uid = status->stat.st_uid,
		.gid = status->stat.st_gid,
		.link_count = (uint32_t)status->stat.st_nlink,
		.is_unproven = file_is_unproven(status),
		.mounting = status->filesystem.mounting,
	};
}

struct stat file_record_status(const struct file_record *record)
{
	return (struct stat){
		.st_ino = record->stamp.inode,
		.st_mode = record->mode,
		.st_nlink = record->link_count,
		.st_uid = record->uid,
		.st_gid = record->gid,
		.st_size = (off_t)record->stamp.size_bytes,
		.st_blksize = 4096,
		.st_blocks = (blkcnt_t)record->blocks,
		.st_atim = timespec_from_ns(record->stamp.mtime_ns),
		.st_mtim = timespec_from_ns(record->stamp.mtime_ns),
		.st_ctim = timespec_from_ns(record->stamp.ctime_ns),
	};
}

bool file_record_has_rights(const struct file_record *record, const struct stat *status)
{
	return record->mode == status->st_mode && record->uid == status->st_uid &&
	       record->gid == status->st_gid;
}

void file_record_put(GByteArray *out, const struct file_record *record, bool has_basis)
{
	put_text(out, record->path);
	put_u64(out, record->stamp.inode);
	put_u64(out, record->stamp.size_bytes);
	put_u64(out, (uint64_t)record->stamp.mtime_ns);
	put_u64(out, (uint64_t)record->stamp.ctime_ns);
	put_u64(out, record->base_bytes);
	put_u64(out, record->blocks);
	put_u32(out, record->mode);
	put_u32(out, record->uid);
	put_u32(out, record->gid);
	put_u32(out, record->link_count);
	put_u32(out, record->is_void);
	if (has_basis)
		put_u64(out, record->stamp.basis);
}

char *file_record_take_any(struct cursor *cursor, bool has_basis, struct file_record *record)
{
	uint32_t length = take_count(cursor, 1);
	const char *bytes = take_bytes(cursor, length);
	bool is_nameless = has_basis && length == 1 && *bytes == *NO_PATH;

	*record = (struct file_record){ 0 };
	record->stamp.inode = take_u64(cursor);
	record->stamp.size_bytes = take_u64(cursor);
	record->stamp.mtime_ns = (int64_t)take_u64(cursor);
	record->stamp.ctime_ns = (int64_t)take_u64(cursor);
	record->base_bytes = take_u64(cursor);
	record->blocks = take_u64(cursor);
	record->mode = take_u32(cursor);
	record->uid = take_u32(cursor);
	record->gid = take_u32(cursor);
	record->link_count = take_u32(cursor);
	uint32_t is_void = take_u32(cursor);

	record->is_void = is_void;
	record->stamp.basis = has_basis ? take_u64(cursor) : BASIS_TIMES;
	if (is_void > 1 || (length && !is_nameless && !path_is_inside(bytes, length)) ||
	    !(S_ISREG(record->mode) || S_ISDIR(record->mode) || S_ISLNK(record->mode)) ||
	    record->stamp.size_bytes > INT64_MAX || record->base_bytes > MAX_TOTAL)
		return NULL;
	return length ? g_strndup(bytes, length) : g_strdup("");
}

char *file_record_take(struct cursor *cursor, bool has_basis, struct file_record *record)
{
	g_autofree char *path = file_record_take_any(cursor, has_basis, record);

	return S_ISLNK(record->mode) ? NULL : g_steal_pointer(&path);
}

struct file_node *file_list_nodes(const struct file_list *list)
{
	struct file_node *nodes = g_new(struct file_node, list->records->len);

	for (uint32_t file = 0; file < list->records->len; file++) {
		const struct file_record *record = file_list_at(list, file);
		g_autofree char *folder = g_strndup(record->path, path_folder_length(record->path));

		nodes[file] = (struct file_node){
			.inode = record->stamp.inode,
			.folder_bytes = S_ISREG(record->mode) ? 0 : record->stamp.size_bytes,
			.parent = *record->path ? file_list_find(list, folder) : NONE,
		};
	}
	return nodes;
}

uint64_t *file_list_bases(const struct file_list *list)
{
	uint64_t *bases = g_new(uint64_t, list->records->len);

	for (uint32_t file = 0; file < list->records->len; file++)
		bases[file] = file_list_at(list, file)->base_bytes;
	return bases;
}

uint64_t *file_list_sizes(const struct file_list *list)
{
	uint64_t *bytes = g_new(uint64_t, list->records->len);

	for (uint32_t file = 0; file < list->records->len; file++) {
		const struct file_record *record = file_list_at(list, file);

		bytes[file] = S_ISREG(record->mode) ? record->stamp.size_bytes : 0;
	}
	return bytes;
}

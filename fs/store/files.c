#include "fs/store/files.h"

#include "fs/base/clock.h"

struct file_table *file_table_new(void)
{
	struct file_table *table = g_new(struct file_table, 1);

	table->records = g_array_new(FALSE, FALSE, sizeof(struct file_record));
	table->paths = g_string_chunk_new(16 * 1024);
	table->by_path = g_hash_table_new(g_str_hash, g_str_equal);
	return table;
}

void file_table_free(struct file_table *table)
{
	g_hash_table_unref(table->by_path);
	g_string_chunk_free(table->paths);
	g_array_unref(table->records);
	g_free(table);
}

static void index_file(struct file_table *table, uint32_t file)
{
	g_hash_table_insert(table->by_path, (char *)file_table_at(table, file)->path,
			    GUINT_TO_POINTER(file + 1));
}

void file_table_add(struct file_table *table, const struct file_record *record)
{
	struct file_record copy = *record;

	copy.path = g_string_chunk_insert(table->paths, record->path);
	g_array_append_val(table->records, copy);
	index_file(table, table->records->len - 1);
}

uint32_t file_table_find(const struct file_table *table, const char *path)
{
	return GPOINTER_TO_UINT(g_hash_table_lookup(table->by_path, path)) - 1;
}

void file_table_sort(struct file_table *table, GCompareFunc compare)
{
	g_array_sort(table->records, compare);
	for (uint32_t file = 0; file < table->records->len; file++)
		index_file(table, file);
}

struct file_record file_record_of(const char *path, const struct stat *status)
{
	return (struct file_record){
		.path = path,
		.stamp = stamp_of(status),
		.blocks = (uint64_t)status->st_blocks,
		.mode = status->st_mode,
		.uid = status->st_uid,
		.gid = status->st_gid,
		.link_count = (uint32_t)status->st_nlink,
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

uint64_t *file_table_bases(const struct file_table *table)
{
	uint64_t *bases = g_new(uint64_t, table->records->len);

	for (uint32_t file = 0; file < table->records->len; file++)
		bases[file] = file_table_at(table, file)->base_bytes;
	return bases;
}

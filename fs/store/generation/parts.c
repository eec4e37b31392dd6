#include "fs/store/generation/parts.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "fs/store/segments/format.h"

#define PART_PREFIX "part-"

void parts_init(struct parts *parts, const char *folder, bool is_remote)
{
	int fd = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	fd = fd < 0 ? -errno : fd;
	*parts = (struct parts){ g_strdup(folder), fd, is_remote, parts_list_new() };
}

void parts_clear(struct parts *parts)
{
	clear_fd(&parts->folder_fd);
	g_free(parts->folder);
	g_array_unref(parts->checksums);
}

static size_t part_bytes(const struct table_bytes *table, uint64_t offset_bytes)
{
	return (size_t)MIN(table->size_bytes - offset_bytes, PART_BYTES);
}

static int open_part(int folder_fd, uint64_t checksum, int flags)
{
	int fd = openat(folder_fd, segment_name_with(PART_PREFIX, checksum).text,
			flags | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK, 0600);

	return fd < 0 ? -errno : fd;
}

static bool has_bytes(int fd, const uint8_t *bytes, size_t size_bytes)
{
	g_autofree uint8_t *found = g_malloc(size_bytes + 1);

	return read_fully(fd, found, size_bytes + 1, 0) == (ssize_t)size_bytes &&
	       !memcmp(found, bytes, size_bytes);
}

/* One that is there already is synced too, since its writer may have died first. */
static int write_part(int folder_fd, uint64_t checksum, const uint8_t *bytes, size_t size_bytes)
{
	auto_fd fd = open_part(folder_fd, checksum, O_RDONLY);
	int error = 0;

	if (fd < 0 || !has_bytes(fd, bytes, size_bytes)) {
		clear_fd(&fd);
		unlinkat(folder_fd, segment_name_with(PART_PREFIX, checksum).text, 0);
		fd = open_part(folder_fd, checksum, O_WRONLY | O_CREAT | O_EXCL);
		error = fd < 0 ? fd : write_fully(fd, bytes, size_bytes, 0);
	}
	return error ?: fdatasync(fd) ? -errno : 0;
}

int parts_write(const struct parts *parts, const struct manifest *manifest,
		const struct workload *predictor, GArray *checksums, struct failure *why)
{
	struct tables tables = tables_of(manifest, predictor, tables_count(manifest, predictor));
	int error = MIN(parts->folder_fd, 0);

	for (const struct table_bytes *table = tables.at; table < tables.at + TABLE_COUNT;
	     table++) {
		for (uint64_t offset = 0; !error && offset < table->size_bytes;
		     offset += PART_BYTES) {
			const uint8_t *bytes = (const uint8_t *)table->items + offset;
			uint64_t checksum = checksum_of(bytes, part_bytes(table, offset));

			g_array_append_val(checksums, checksum);
			error = write_part(parts->folder_fd, checksum, bytes,
					   part_bytes(table, offset));
		}
	}
	if (!error && fsync(parts->folder_fd) && errno != EINVAL)
		error = -errno;
	return error ? fail_errno(why, error, "cannot save the store's index in %s", parts->folder)
		     : 0;
}

static int map_part(const struct parts *parts, uint32_t part, size_t size_bytes,
		    struct mapping *mapping)
{
	uint64_t checksum = g_array_index(parts->checksums, uint64_t, part);
	size_t offset_bytes = (size_t)part * PART_BYTES;
	int fd = open_part(parts->folder_fd, checksum, O_RDONLY);
	int error =
		fd < 0 ? fd : mapping_add(mapping, offset_bytes, fd, size_bytes, parts->is_remote);

	if (!error && checksum_of(mapping_start(mapping) + offset_bytes, size_bytes) != checksum)
		error = -EUCLEAN;
	return error;
}

static int map_tables(const struct parts *parts, struct tables *tables, struct mapping *mapping)
{
	int error = MIN(parts->folder_fd, 0);
	uint32_t part = 0;

	for (struct table_bytes *table = tables->at; table < tables->at + TABLE_COUNT; table++) {
		table->items = mapping_start(mapping) + (size_t)part * PART_BYTES;
		for (uint64_t offset = 0; !error && offset < table->size_bytes;
		     offset += PART_BYTES)
			error = map_part(parts, part++, part_bytes(table, offset), mapping);
	}
	return error;
}

int parts_map(const struct parts *parts, struct manifest *manifest, struct workload *predictor,
	      struct table_counts counts, struct failure *why)
{
	struct tables tables = tables_of(manifest, predictor, counts);
	uint64_t count = 0;

	for (int i = 0; i < TABLE_COUNT; i++)
		count += (tables.at[i].size_bytes + PART_BYTES - 1) / PART_BYTES;
	if (count != parts->checksums->len)
		return fail(why, -EUCLEAN, "the store's manifest has a wrong number of parts");
	owned(mapping) mapping =
		count <= SIZE_MAX / PART_BYTES ? mapping_new(count * PART_BYTES) : NULL;
	int error = mapping ? map_tables(parts, &tables, mapping) : -ENOMEM;

	if (error == -ENOENT || error == -ENODATA || error == -EUCLEAN)
		return fail(why, -EUCLEAN, "a part of the store's index in %s is %s", parts->folder,
			    error == -ENOENT ? "missing" : "damaged");
	if (error)
		return fail_errno(why, error, "cannot read the store's index in %s", parts->folder);
	tables_replace(manifest, predictor, &tables, g_steal_pointer(&mapping));
	return 0;
}

static bool is_saved(const struct parts *parts, uint64_t checksum)
{
	for (unsigned i = 0; i < parts->checksums->len; i++)
		if (g_array_index(parts->checksums, uint64_t, i) == checksum)
			return true;
	return false;
}

void parts_remove_orphans(const struct parts *parts)
{
	g_autoptr(GDir) listing = g_dir_open(fd_path(parts->folder_fd).text, 0, NULL);
	const char *name;
	uint64_t checksum;

	while (listing && (name = g_dir_read_name(listing)))
		if (segment_parse_name(PART_PREFIX, name, &checksum) && !is_saved(parts, checksum))
			unlinkat(parts->folder_fd, name, 0);
}

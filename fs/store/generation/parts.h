/* The files that hold a large manifest's tables. Each table is cut into parts, and a part is named
 * by its checksum. So it never changes, and a new generation writes only the parts that it does not
 * share with the old. One thread at a time may call. */
#pragma once

#include "fs/store/generation/tables.h"

enum { PART_BYTES = 4 << 20 };

struct parts {
	char *folder;
	int folder_fd;	   /* or the error; another mount may make a new folder of that name */
	bool is_remote;	   /* other machines can write there */
	GArray *checksums; /* of uint64_t: the parts of the manifest that is saved */
};

void parts_init(struct parts *parts, const char *folder, bool is_remote);
void parts_clear(struct parts *parts);

static inline GArray *parts_list_new(void)
{
	return g_array_new(FALSE, FALSE, sizeof(uint64_t));
}

/* Writes and syncs the parts that are missing or damaged. Appends the checksums of all. */
int parts_write(const struct parts *parts, const struct manifest *manifest,
		const struct workload *predictor, GArray *checksums, struct failure *why);

/* Replaces the tables of the saved manifest by its parts, as tables_replace() does. It reads each
 * once, and fails with -EUCLEAN if one is missing or damaged. The tables are then as they were. */
int parts_map(const struct parts *parts, struct manifest *manifest, struct workload *predictor,
	      struct table_counts counts, struct failure *why);

/* Deletes the parts that the saved manifest lacks. A mapping keeps those that it has. */
void parts_remove_orphans(const struct parts *parts);

/* Tables are little-endian, and are used as they lie. */
static inline bool parts_are_supported(void)
{
	return G_BYTE_ORDER == G_LITTLE_ENDIAN;
}

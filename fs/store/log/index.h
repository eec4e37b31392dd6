/* The log's index as the catalog keeps it: a row for each file, and one for each segment.
 * docs/format.md has the bytes. Nothing that is loaded is trusted. Every call needs the file
 * table's lock. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

#include "fs/store/log/log.h"

/* Loading comes before the layout's files are entered, and takes three steps. */
struct log_loader *log_loader_new(struct log *log);
/* Call it for each row, in any order. The bytes are borrowed. */
void log_loader_take_row(void *loader, uint64_t id, const void *bytes, size_t size_bytes);
/* Adds to a set of uint64_t, which owns its keys. */
void log_loader_list_segments(const struct log_loader *loader, GHashTable *ids);
/* Call it once the disks are open. It deletes the log's files that no row names, and frees the
 * loader. */
void log_loader_finish(struct log_loader *loader);

/* Appends the rows that have changed, as struct index_row. Without `with_uses`, a segment is not
 * saved only because it has been read. */
void log_take_rows(struct log *log, bool with_uses, GArray *rows);
/* Call it if they could not be saved. Everything is then saved again next time. */
void log_put_back_rows(struct log *log, const GArray *rows);

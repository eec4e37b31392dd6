/* Gets ahead of a program that opens one file after another on a slow dataset, where each costs
 * round trips before its first byte.
 *
 * The files that followed an opened one when they were first read are looked up. So are those next
 * to a small one in the order of names, and its namesakes in the folders next to its own; these
 * are also filled in, on a share only with `metadata_ttl`. Any thread may call. */
#pragma once

#include "fs/serve/io/fill.h"

struct neighbours;

/* Borrows its arguments. */
struct neighbours *neighbours_new(struct dataset_io *io, struct fill *fill);
/* The keeper must have been stopped. */
void neighbours_free(struct neighbours *neighbours);

/* `source` is NULL at the mount. */
void neighbours_note_open(struct neighbours *neighbours, struct source_file *source);

/* How long requests have waited, how long they would have without huddlefs, and why the dataset
 * served. Any thread may call. */
#pragma once

#include <glib.h>
#include <stdatomic.h>
#include <stdint.h>

#include "optimizer/model/device.h"
#include "optimizer/mutex.h"

enum miss_cause {
	MISS_NEW,     /* no copy has been made yet */
	MISS_CHANGED, /* the copy is not the file's bytes, or is not known to be */
	MISS_SCAN,
	MISS_NO_ROOM,
	MISS_FASTER, /* a copy would not have been quicker */
	MISS_CAUSES,
};

enum { COSTLY_FILES = 64 };

struct costly_file {
	uint64_t key;
	char *path;
	int64_t waited_ns;
	int64_t inherited_ns; /* from the file whose place it took, for its rank only */
};

/* All zeros is a new one. */
struct waiting {
	_Atomic int64_t waited_ns, bare_ns;
	_Atomic uint64_t missed_bytes[MISS_CAUSES];
	_Atomic uint64_t populated_bytes;
	struct mutex lock; /* over the rest */
	struct costly_file files[COSTLY_FILES];
};

void waiting_clear(struct waiting *waiting);
/* `bare_ns` is what the request would have waited on the dataset itself. */
void waiting_add(struct waiting *waiting, int64_t waited_ns, int64_t bare_ns);
/* A file that has cost much is sure to be remembered, among any number. */
void waiting_charge_file(struct waiting *waiting, uint64_t key, const char *path,
			 int64_t waited_ns);
/* Of struct costly_file, the costliest first. It owns their paths. */
GArray *waiting_costliest(struct waiting *waiting, uint32_t count);

/* What a read would wait on the bare dataset, with nothing cached. `gap_bytes` is from the end of
 * the last read of that file, and negative if this one lies before it or there was none. */
double bare_read_s(const struct device *device, int64_t gap_bytes, uint64_t size_bytes);

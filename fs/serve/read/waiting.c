#include "fs/serve/read/waiting.h"

#include "fs/base/clock.h"
#include "optimizer/arrays.h"

/* What the kernel has under way for a sequential reader, with its usual read-ahead. */
enum { BARE_READ_AHEAD_BYTES = 256 * 1024 };

void waiting_clear(struct waiting *waiting)
{
	for (struct costly_file *file = waiting->files; file < waiting->files + COSTLY_FILES;
	     file++)
		g_free(file->path);
}

/* The bare dataset does not cost the trip, and the daemon's clock does not see it. */
void waiting_add(struct waiting *waiting, int64_t waited_ns, int64_t bare_ns)
{
	waiting->waited_ns += waited_ns;
	waiting->bare_ns += bare_ns - (int64_t)(TRIP_S / 2 * NS_PER_S);
}

static int64_t rank_of(const struct costly_file *file)
{
	return file->waited_ns + file->inherited_ns;
}

/* A new file takes the place of the cheapest (Space-Saving). */
void waiting_charge_file(struct waiting *waiting, uint64_t key, const char *path, int64_t waited_ns)
{
	struct costly_file *cheapest = waiting->files;
	guard(&waiting->lock);

	for (struct costly_file *file = waiting->files; file < waiting->files + COSTLY_FILES;
	     file++) {
		if (file->path && file->key == key) {
			file->waited_ns += waited_ns;
			return;
		}
		if (rank_of(file) < rank_of(cheapest))
			cheapest = file;
	}
	g_free(cheapest->path);
	*cheapest = (struct costly_file){ key, g_strdup(path), waited_ns, rank_of(cheapest) };
}

static void costly_file_clear(void *file)
{
	g_free(((struct costly_file *)file)->path);
}

static int costliest_first(const void *left, const void *right)
{
	return COMPARE(((const struct costly_file *)right)->waited_ns,
		       ((const struct costly_file *)left)->waited_ns);
}

GArray *waiting_costliest(struct waiting *waiting, uint32_t count)
{
	GArray *files = g_array_new(FALSE, FALSE, sizeof(struct costly_file));
	guard(&waiting->lock);

	g_array_set_clear_func(files, costly_file_clear);
	for (uint32_t i = 0; i < COSTLY_FILES; i++) {
		struct costly_file file = waiting->files[i];

		if ((file.path = g_strdup(file.path)))
			g_array_append_val(files, file);
	}
	g_array_sort(files, costliest_first);
	return g_array_set_size(files, MIN(files->len, count));
}

double bare_read_s(const struct device *device, int64_t gap_bytes, uint64_t size_bytes)
{
	double transfer_s = (double)size_bytes / device->bytes_per_s;

	if (device_is_serial(device) && gap_bytes >= 0)
		return transfer_s + MIN((double)gap_bytes / device->bytes_per_s, device->latency_s);
	if (gap_bytes)
		return transfer_s + device->latency_s;
	return transfer_s + device->latency_s * (double)size_bytes / BARE_READ_AHEAD_BYTES;
}

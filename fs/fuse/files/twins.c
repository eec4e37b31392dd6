#include "fs/fuse/files/twins.h"

#include <errno.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <unistd.h>
#include <xxhash.h>

#include "fs/base/io.h"
#include "fs/base/log.h"
#include "optimizer/mutex.h"

enum {
	RING_BYTES = 4 << 20,
	/* A node's checksums are in chunks of adjacent pages. The bound is 4 GiB of pages, in 9 MB.
	 */
	CHUNK_PAGES = 64,
	MAX_CHUNKS = 16384,
	/* From this many runs of changed bytes on, mapping the file is cheaper than writing each.
	 */
	MANY_RUNS = 16,
	UNKNOWN = 0,
};

struct twins {
	size_t page_bytes, slot_count;
	struct mutex lock; /* over the rest, and the nodes' checksums */
	uint8_t *ring;	   /* the contents of the latest twins, of any file */
	uint64_t *slot_checksums;
	size_t next_slot;
	GHashTable *slots; /* the set of the entries in use of slot_checksums */
};

struct twins *twins_new(void)
{
	struct twins *twins = g_new0(struct twins, 1);

	twins->page_bytes = (size_t)getpagesize();
	twins->slot_count = RING_BYTES / twins->page_bytes;
	twins->ring = g_malloc(RING_BYTES);
	twins->slot_checksums = g_new0(uint64_t, twins->slot_count);
	twins->slots = g_hash_table_new(g_int64_hash, g_int64_equal);
	return twins;
}

static uint64_t checksum_page(const struct twins *twins, const uint8_t *page)
{
	return XXH3_64bits(page, twins->page_bytes) | 1;
}

static void remember(struct twins *twins, struct node *node, uint64_t index, const uint8_t *page)
{
	uint64_t checksum = checksum_page(twins, page);
	void *key = GSIZE_TO_POINTER(index / CHUNK_PAGES);
	guard(&twins->lock);

	if (!node->mappable_count)
		return;
	if (!node->page_checksums)
		node->page_checksums = g_hash_table_new_full(NULL, NULL, NULL, g_free);
	uint64_t *chunk = g_hash_table_lookup(node->page_checksums, key);

	if (!chunk)
		g_hash_table_insert(node->page_checksums, key,
				    chunk = g_new0(uint64_t, CHUNK_PAGES));
	chunk[index % CHUNK_PAGES] = checksum;

	size_t slot = twins->next_slot++ % twins->slot_count;
	uint64_t *entry = &twins->slot_checksums[slot];

	/* A later slot may have the same contents, and then stands for both. */
	if (g_hash_table_lookup(twins->slots, entry) == entry)
		g_hash_table_remove(twins->slots, entry);
	*entry = checksum;
	memcpy(twins->ring + slot * twins->page_bytes, page, twins->page_bytes);
	g_hash_table_add(twins->slots, entry);
}

/* Gives the twin's checksum or UNKNOWN, and returns whether it could give its contents too. */
static bool recall(struct twins *twins, struct node *node, uint64_t index, uint64_t *checksum,
		   uint8_t *twin)
{
	guard(&twins->lock);
	const uint64_t *chunk = node->page_checksums
					? g_hash_table_lookup(node->page_checksums,
							      GSIZE_TO_POINTER(index / CHUNK_PAGES))
					: NULL;

	*checksum = chunk ? chunk[index % CHUNK_PAGES] : UNKNOWN;
	const uint64_t *entry = g_hash_table_lookup(twins->slots, checksum);

	if (entry)
		memcpy(twin,
		       twins->ring + (size_t)(entry - twins->slot_checksums) * twins->page_bytes,
		       twins->page_bytes);
	return entry;
}

void twins_forget(struct twins *twins, struct node *node, uint64_t begin_bytes, uint64_t end_bytes)
{
	uint64_t first = begin_bytes / twins->page_bytes,
		 last = (end_bytes - 1) / twins->page_bytes;
	GHashTableIter each;
	void *key, *chunk;
	guard(&twins->lock);

	if (!first && end_bytes == UINT64_MAX)
		g_clear_pointer(&node->page_checksums, g_hash_table_unref);
	if (!node->page_checksums || begin_bytes >= end_bytes)
		return;
	if (first == last) {
		chunk = g_hash_table_lookup(node->page_checksums,
					    GSIZE_TO_POINTER(first / CHUNK_PAGES));
		if (chunk)
			((uint64_t *)chunk)[first % CHUNK_PAGES] = UNKNOWN;
		return;
	}
	for (g_hash_table_iter_init(&each, node->page_checksums);
	     g_hash_table_iter_next(&each, &key, &chunk);)
		for (uint64_t i = 0, base = GPOINTER_TO_SIZE(key) * CHUNK_PAGES; i < CHUNK_PAGES;
		     i++)
			if (first <= base + i && base + i <= last)
				((uint64_t *)chunk)[i] = UNKNOWN;
}

bool twins_shed(struct twins *twins, struct node *node)
{
	if (!node->mappable_count)
		return false;
	guard(&twins->lock);

	if (!node->page_checksums || g_hash_table_size(node->page_checksums) <= MAX_CHUNKS)
		return false;
	g_clear_pointer(&node->page_checksums, g_hash_table_unref);
	return true;
}

void twins_note_read(struct twins *twins, struct node *node, uint64_t offset_bytes,
		     const uint8_t *data, size_t size_bytes, size_t asked_bytes)
{
	size_t page_bytes = twins->page_bytes;

	for (size_t at = 0; node->mappable_count && at < asked_bytes; at += page_bytes) {
		g_autofree uint8_t *padded =
			at + page_bytes > size_bytes ? g_malloc0(page_bytes) : NULL;

		if (padded && at < size_bytes)
			memcpy(padded, data + at, size_bytes - at);
		remember(twins, node, (offset_bytes + at) / page_bytes, padded ?: data + at);
	}
}

void twins_note_write(struct twins *twins, struct node *node, uint64_t offset_bytes,
		      const uint8_t *data, size_t size_bytes)
{
	size_t page_bytes = twins->page_bytes;

	for (size_t at = 0, count; node->mappable_count && at < size_bytes; at += count) {
		uint64_t index = (offset_bytes + at) / page_bytes, checksum;
		size_t within = (offset_bytes + at) % page_bytes;

		count = MIN(page_bytes - within, size_bytes - at);
		if (count == page_bytes) {
			remember(twins, node, index, data + at);
			continue;
		}
		g_autofree uint8_t *twin = g_malloc(page_bytes);

		if (recall(twins, node, index, &checksum, twin)) {
			memcpy(twin + within, data + at, count);
			remember(twins, node, index, twin);
		} else if (checksum != UNKNOWN) {
			twins_forget(twins, node, offset_bytes + at, offset_bytes + at + count);
		}
	}
}

/* Tries as the twin `right`, and then more and more of `left` before the rest of it. */
static bool find_split(const struct twins *twins, uint64_t checksum, const uint8_t *left,
		       const uint8_t *right, uint8_t *twin)
{
	memcpy(twin, right, twins->page_bytes);
	for (size_t i = 0; checksum_page(twins, twin) != checksum; twin[i] = left[i]) {
		while (i < twins->page_bytes && twin[i] == left[i])
			i++;
		if (i == twins->page_bytes)
			return false;
	}
	return true;
}

/* Appends to `runs`, as struct iovec, each stretch of `ours` that differs from the twins. */
static void find_changes(const uint8_t *ours, const uint8_t *twins, size_t size_bytes, GArray *runs)
{
	for (size_t begin = 0, end = 0; begin < size_bytes; begin = ++end) {
		while (end < size_bytes && ours[end] != twins[end])
			end++;
		if (end > begin)
			g_array_append_vals(
				runs, &(struct iovec){ (void *)(ours + begin), end - begin }, 1);
	}
}

/* Stores runs of `data` through a mapping of the file, and returns how many of them it has stored.
 * The kernel does the copying, so a full disk or a truncation is a short count and not a SIGBUS. */
static size_t store_runs(int fd, uint64_t offset_bytes, const uint8_t *data, size_t size_bytes,
			 const struct iovec *runs, size_t run_count)
{
	uint8_t *file = mmap(NULL, size_bytes, PROT_WRITE, MAP_SHARED, fd, (off_t)offset_bytes);
	g_autofree uint8_t *packed = g_malloc(size_bytes);
	size_t stored = 0;

	if (file == MAP_FAILED)
		return 0;
	while (stored < run_count) {
		struct iovec targets[IOV_MAX], source = { packed, 0 };
		size_t count = MIN(run_count - stored, IOV_MAX);

		for (size_t i = 0; i < count; i++) {
			const struct iovec *run = &runs[stored + i];

			targets[i] = (struct iovec){ file + ((uint8_t *)run->iov_base - data),
						     run->iov_len };
			memcpy(packed + source.iov_len, run->iov_base, run->iov_len);
			source.iov_len += run->iov_len;
		}
		if (process_vm_readv(getpid(), targets, count, &source, 1, 0) !=
		    (ssize_t)source.iov_len)
			break;
		stored += count;
	}
	munmap(file, size_bytes);
	return stored;
}

int twins_write_back(struct twins *twins, struct node *node, int fd, bool is_local,
		     uint64_t offset_bytes, const uint8_t *data, size_t size_bytes)
{
	size_t page_bytes = twins->page_bytes;
	size_t whole_bytes = (size_bytes + page_bytes - 1) / page_bytes * page_bytes;
	/* The kernel's pages, the dataset's, and the twins. */
	g_autofree uint8_t *ours = g_malloc0(3 * whole_bytes);
	uint8_t *theirs = ours + whole_bytes, *before = theirs + whole_bytes;
	ssize_t present_bytes = read_fully(fd, theirs, whole_bytes, offset_bytes);
	g_autoptr(GArray) changes = g_array_new(FALSE, FALSE, sizeof(struct iovec));

	if (present_bytes < 0)
		return (int)present_bytes;
	memcpy(ours, data, size_bytes);
	for (size_t at = 0; at < whole_bytes; at += page_bytes) {
		uint64_t checksum;

		if (recall(twins, node, (offset_bytes + at) / page_bytes, &checksum, before + at))
			continue;
		/* Of a page that was never seen, all that differs is taken to be ours. */
		if (checksum == UNKNOWN) {
			memcpy(before + at, theirs + at, page_bytes);
			continue;
		}
		if (find_split(twins, checksum, ours + at, theirs + at, before + at) ||
		    find_split(twins, checksum, theirs + at, ours + at, before + at))
			continue;
		log_line(LOG_ERR, "a mapped page was changed both through the mount and in the "
				  "dataset, and the two cannot be merged; the dataset's stays");
		return -EIO;
	}
	find_changes(data, before, size_bytes, changes);

	/* The bytes between the runs are never written: the other side may be storing to them now.
	 * A share's client would send a mapped page whole, so only a local file is mapped. The last
	 * run is always a write, which sets the file's times and is seen by inotify. */
	const struct iovec *runs = (struct iovec *)changes->data;
	size_t done = 0;

	if (is_local && changes->len >= MANY_RUNS && (size_t)present_bytes >= size_bytes)
		done = store_runs(fd, offset_bytes, data, size_bytes, runs, changes->len - 1);
	for (; done < changes->len; done++) {
		const uint8_t *run = runs[done].iov_base;
		int error = write_fully(fd, run, runs[done].iov_len,
					offset_bytes + (uint64_t)(run - data));

		if (error)
			return error;
	}
	memcpy(before, data, size_bytes);
	twins_note_read(twins, node, offset_bytes, before, whole_bytes, whole_bytes);
	return 0;
}

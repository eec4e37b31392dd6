#include "fs/fuse/files/written.h"

#include <glib.h>
#include <stdatomic.h>
#include <string.h>
#include <unistd.h>

#include "fs/base/clock.h"
#include "optimizer/mutex.h"

/* A file counts as a page more than its seams. */
enum { MAX_HELD_BYTES = 16 << 20 };

struct written_file {
	uint64_t id;
	int64_t until_ns;
	uint64_t size_bytes;
	GHashTable *seams; /* by page number */
	GList place;
};

struct written {
	size_t page_bytes;
	_Atomic size_t held_bytes; /* while it is 0, no call takes the lock */
	struct mutex lock;
	GHashTable *by_id;
	GQueue by_age;
};

struct written *written_new(void)
{
	return g_memdup2(
		&(struct written){ (size_t)getpagesize(),
				   .by_id = g_hash_table_new(g_int64_hash, g_int64_equal) },
		sizeof(struct written));
}

static void drop(struct written *written, struct written_file *file)
{
	if (!file)
		return;
	written->held_bytes -= (g_hash_table_size(file->seams) + 1) * written->page_bytes;
	g_hash_table_remove(written->by_id, &file->id);
	g_queue_unlink(&written->by_age, &file->place);
	g_hash_table_unref(file->seams);
	g_free(file);
}

/* Drops all that have expired on the way. */
static struct written_file *find(struct written *written, uint64_t id)
{
	int64_t now_ns = monotonic_ns();
	struct written_file *file;

	while ((file = g_queue_peek_head(&written->by_age)) && file->until_ns <= now_ns)
		drop(written, file);
	file = g_hash_table_lookup(written->by_id, &id);
	return file && file->until_ns > now_ns ? file : NULL;
}

/* Counts one more page for a file, at the cost of older ones. */
static bool take_page(struct written *written, const struct written_file *file)
{
	while (written->held_bytes >= MAX_HELD_BYTES && g_queue_peek_head(&written->by_age) != file)
		drop(written, g_queue_peek_head(&written->by_age));
	if (written->held_bytes >= MAX_HELD_BYTES)
		return false;
	written->held_bytes += written->page_bytes;
	return true;
}

void written_begin(struct written *written, uint64_t id, int64_t until_ns)
{
	struct written_file *file = g_new(struct written_file, 1);

	*file = (struct written_file){ id, until_ns,
				       .seams = g_hash_table_new_full(NULL, NULL, NULL, g_free),
				       .place.data = file };
	guard(&written->lock);
	drop(written, g_hash_table_lookup(written->by_id, &id));
	take_page(written, file);
	g_hash_table_insert(written->by_id, &file->id, file);
	g_queue_push_tail_link(&written->by_age, &file->place);
}

/* A page can become a seam only while all of it lies past the end, and so is known to be zeros. */
void written_note(struct written *written, uint64_t id, uint64_t offset_bytes, const uint8_t *bytes,
		  size_t size_bytes)
{
	if (!written->held_bytes)
		return;
	guard(&written->lock);
	struct written_file *file = find(written, id);

	for (size_t done = 0, count; file && done < size_bytes; done += count) {
		uint64_t at = offset_bytes + done;
		size_t in_page = at % written->page_bytes;
		void *number = GSIZE_TO_POINTER(at / written->page_bytes);
		uint8_t *seam = g_hash_table_lookup(file->seams, number);

		count = MIN(size_bytes - done, written->page_bytes - in_page);
		if (!seam && count < written->page_bytes && at - in_page >= file->size_bytes &&
		    take_page(written, file)) {
			seam = g_malloc0(written->page_bytes);
			g_hash_table_insert(file->seams, number, seam);
		}
		if (seam)
			memcpy(seam + in_page, bytes + done, count);
		file->size_bytes = MAX(file->size_bytes, at + count);
	}
}

void written_forget(struct written *written, uint64_t id)
{
	if (!written->held_bytes)
		return;
	guard(&written->lock);
	drop(written, g_hash_table_lookup(written->by_id, &id));
}

int64_t written_deadline_ns(struct written *written, uint64_t id, uint64_t *size_bytes)
{
	guard(&written->lock);
	const struct written_file *file = find(written, id);

	*size_bytes = file ? file->size_bytes : 0;
	return file ? file->until_ns : 0;
}

uint8_t *written_read(struct written *written, uint64_t id, uint64_t offset_bytes,
		      size_t *size_bytes)
{
	if (!written->held_bytes || offset_bytes % written->page_bytes)
		return NULL;
	guard(&written->lock);
	const struct written_file *file = find(written, id);

	if (!file || offset_bytes >= file->size_bytes)
		return NULL;
	size_t count = MIN(*size_bytes, file->size_bytes - offset_bytes);
	g_autofree uint8_t *bytes = g_malloc(count);

	for (size_t done = 0; done < count; done += written->page_bytes) {
		const uint8_t *seam = g_hash_table_lookup(
			file->seams, GSIZE_TO_POINTER((offset_bytes + done) / written->page_bytes));

		if (!seam)
			return NULL;
		memcpy(bytes + done, seam, MIN(count - done, written->page_bytes));
	}
	*size_bytes = count;
	return g_steal_pointer(&bytes);
}

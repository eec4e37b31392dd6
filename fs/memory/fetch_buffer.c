#include "fs/memory/fetch_buffer.h"

#include <stdatomic.h>
#include <sys/mman.h>

#include "fs/base/io.h"
#include "optimizer/mutex.h"

/* Each chunk may be a mapping of its own, of which a process has 65,530. */
enum { CHUNK_PAGES = 64, MAX_CHUNKS = 16384 };

struct chunk_key {
	uint64_t id, offset_bytes;
};

/* An aligned part of a file. Its memory is mapped, so that each page can be given back alone. */
struct chunk {
	struct chunk_key key;
	GList link;
	uint8_t *bytes;			    /* NULL until a page is moved */
	uint64_t end_bytes;		    /* of the chunk, or of the file if that comes first */
	uint64_t expected, moving, held;    /* a bit for each page, in at most one of them */
	uint32_t served_bytes[CHUNK_PAGES]; /* small copies share a page */
};

struct fetch_buffer {
	uint64_t page_bytes, chunk_bytes;
	_Atomic bool holds;
	_Atomic uint64_t bytes; /* of the pages that are held or being moved */
	_Atomic uint32_t chunk_count;

	struct mutex lock; /* over the rest, and over the bytes of held pages */
	pthread_cond_t moved;
	uint64_t bound_bytes;
	GHashTable *chunks;
	GQueue by_age; /* the oldest first */
};

#define for_each_chunk_of(at, buffer, range)                                                  \
	for (uint64_t at = (range).begin_bytes - (range).begin_bytes % (buffer)->chunk_bytes; \
	     (at) < (range).end_bytes; (at) += (buffer)->chunk_bytes)

static unsigned int hash_key(const void *pointer)
{
	const struct chunk_key *key = pointer;

	return (unsigned int)((key->id + key->offset_bytes) * 0x9e3779b97f4a7c15 >> 32);
}

static gboolean keys_equal(const void *left, const void *right)
{
	return !memcmp(left, right, sizeof(struct chunk_key));
}

struct fetch_buffer *fetch_buffer_new(void)
{
	struct fetch_buffer *buffer = g_new0(struct fetch_buffer, 1);

	buffer->page_bytes = (uint64_t)getpagesize();
	buffer->chunk_bytes = CHUNK_PAGES * buffer->page_bytes;
	buffer->chunks = g_hash_table_new(hash_key, keys_equal);
	return buffer;
}

/* The pages that a range touches in the chunk which begins at `at_bytes`. */
static uint64_t pages_of(const struct fetch_buffer *buffer, struct byte_range range,
			 uint64_t at_bytes)
{
	uint64_t begin_bytes = MAX(range.begin_bytes, at_bytes);
	uint64_t end_bytes = MIN(range.end_bytes, at_bytes + buffer->chunk_bytes);

	return UINT64_MAX << (begin_bytes - at_bytes) / buffer->page_bytes &
	       UINT64_MAX >> (at_bytes + buffer->chunk_bytes - end_bytes) / buffer->page_bytes;
}

/* The first pages of a set that follow one another. */
static uint64_t first_run(uint64_t pages)
{
	return pages & ~(pages + (pages & -pages));
}

static uint64_t bytes_of(const struct fetch_buffer *buffer, uint64_t pages)
{
	return (uint64_t)__builtin_popcountll(pages) * buffer->page_bytes;
}

static struct byte_range range_of(const struct fetch_buffer *buffer, uint64_t at_bytes,
				  uint64_t run)
{
	return range_at(at_bytes + (uint64_t)__builtin_ctzll(run) * buffer->page_bytes,
			bytes_of(buffer, run));
}

/* The static functions from here on need the lock. */

static struct chunk *find_chunk(const struct fetch_buffer *buffer, uint64_t id, uint64_t at_bytes)
{
	return g_hash_table_lookup(buffer->chunks, &(struct chunk_key){ id, at_bytes });
}

static void remove_chunk(struct fetch_buffer *buffer, struct chunk *chunk)
{
	g_assert(!chunk->moving);
	g_hash_table_remove(buffer->chunks, chunk);
	g_queue_unlink(&buffer->by_age, &chunk->link);
	buffer->chunk_count--;
	buffer->bytes -= bytes_of(buffer, chunk->held);
	if (chunk->bytes)
		munmap(chunk->bytes, buffer->chunk_bytes);
	g_free(chunk);
}

/* Frees held pages, and with the last of its pages the chunk. */
static void free_pages(struct fetch_buffer *buffer, struct chunk *chunk, uint64_t pages)
{
	chunk->held &= ~pages;
	buffer->bytes -= bytes_of(buffer, pages);
	if (!(chunk->expected | chunk->moving | chunk->held)) {
		remove_chunk(buffer, chunk);
		return;
	}
	for (uint64_t run; (run = first_run(pages)); pages &= ~run)
		madvise(chunk->bytes + range_of(buffer, 0, run).begin_bytes, bytes_of(buffer, run),
			MADV_DONTNEED);
}

static void evict(struct fetch_buffer *buffer)
{
	for (GList *link = buffer->by_age.head, *next;
	     link && (buffer->bytes > buffer->bound_bytes || buffer->chunk_count >= MAX_CHUNKS);
	     link = next) {
		struct chunk *chunk = link->data;

		next = link->next;
		if (!chunk->moving)
			remove_chunk(buffer, chunk);
	}
}

void fetch_buffer_free(struct fetch_buffer *buffer)
{
	while (buffer->by_age.head)
		remove_chunk(buffer, buffer->by_age.head->data);
	g_hash_table_unref(buffer->chunks);
	g_free(buffer);
}

void fetch_buffer_set_bound(struct fetch_buffer *buffer, uint64_t bound_bytes, bool holds)
{
	guard(&buffer->lock);
	buffer->bound_bytes = bound_bytes;
	buffer->holds = holds;
	evict(buffer);
}

bool fetch_buffer_holds(const struct fetch_buffer *buffer)
{
	return buffer->holds;
}

uint64_t fetch_buffer_bytes(const struct fetch_buffer *buffer)
{
	return buffer->bytes;
}

/* Makes a chunk the youngest, and returns which of the pages it has yet to get. It locks. */
static uint64_t expect_pages(struct fetch_buffer *buffer, struct chunk_key key, uint64_t pages)
{
	guard(&buffer->lock);
	struct chunk *chunk = g_hash_table_lookup(buffer->chunks, &key);

	if (chunk) {
		g_queue_unlink(&buffer->by_age, &chunk->link);
	} else {
		evict(buffer);
		chunk = g_new(struct chunk, 1);
		*chunk = (struct chunk){ key, .link.data = chunk,
					 .end_bytes = key.offset_bytes + buffer->chunk_bytes };
		g_hash_table_add(buffer->chunks, chunk);
		buffer->chunk_count++;
	}
	g_queue_push_tail_link(&buffer->by_age, &chunk->link);
	for (uint64_t rest = pages; rest; rest &= rest - 1)
		chunk->served_bytes[__builtin_ctzll(rest)] = 0;
	pages &= ~(chunk->held | chunk->moving);
	chunk->expected |= pages;
	return pages;
}

/* Returns from the first page of a range that is not held to the last. It locks. */
static struct byte_range expect_range(struct fetch_buffer *buffer, uint64_t id,
				      struct byte_range range)
{
	struct byte_range lacking = { UINT64_MAX, 0 };

	for_each_chunk_of(at, buffer, range) {
		uint64_t pages = expect_pages(buffer, (struct chunk_key){ id, at },
					      pages_of(buffer, range, at));

		if (!pages)
			continue;
		uint64_t end_page = CHUNK_PAGES - (uint64_t)__builtin_clzll(pages);

		lacking.begin_bytes =
			MIN(lacking.begin_bytes, range_of(buffer, at, pages).begin_bytes);
		lacking.end_bytes = at + end_page * buffer->page_bytes;
	}
	return lacking;
}

uint64_t fetch_buffer_start(struct fetch_buffer *buffer, const struct fetched_file *file,
			    struct byte_range range)
{
	bool holds = file->id && buffer->holds && !range_is_empty(range);
	struct byte_range asked = holds ? expect_range(buffer, file->id, range) : range;

	if (range_is_empty(asked))
		return 0;
	advise_range(file->fd, asked.begin_bytes, range_bytes(asked));
	return MIN(asked.end_bytes, range.end_bytes);
}

static bool map_chunk(const struct fetch_buffer *buffer, struct chunk *chunk)
{
	if (chunk->bytes)
		return true;
	void *bytes = mmap(NULL, buffer->chunk_bytes, PROT_READ | PROT_WRITE,
			   MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (bytes == MAP_FAILED)
		return false;
	/* Neighbouring chunks become one mapping, and a huge page would fill in what was freed. */
	madvise(bytes, buffer->chunk_bytes, MADV_NOHUGEPAGE);
	chunk->bytes = bytes;
	return true;
}

/* Takes a run of expected pages from the page cache. It gives up the lock meanwhile, and the
 * chunk may be gone afterwards. A failure is left for the reader to meet. */
static void move_pages(struct fetch_buffer *buffer, const struct fetched_file *file,
		       struct chunk *chunk, uint64_t run)
{
	uint64_t at_bytes = chunk->key.offset_bytes;
	struct byte_range range = range_of(buffer, at_bytes, run);

	chunk->expected &= ~run;
	if (!map_chunk(buffer, chunk)) {
		free_pages(buffer, chunk, 0);
		return;
	}
	chunk->moving |= run;
	buffer->bytes += range_bytes(range);
	evict(buffer);
	mutex_unlock(&buffer->lock);
	ssize_t count = read_fully(file->fd, chunk->bytes + (range.begin_bytes - at_bytes),
				   range_bytes(range), range.begin_bytes);
	bool is_good = count > 0 && (!file->is_current || file->is_current(file));

	mutex_lock(&buffer->lock);
	chunk->moving &= ~run;
	chunk->held |= run;
	if (is_good && (uint64_t)count < range_bytes(range))
		chunk->end_bytes = MIN(chunk->end_bytes, range.begin_bytes + (uint64_t)count);
	if (is_good)
		run &= ~pages_of(buffer, range_at(range.begin_bytes, (uint64_t)count), at_bytes);
	free_pages(buffer, chunk, run);
	pthread_cond_broadcast(&buffer->moved);
}

/* Returns the chunk, or NULL, once none of these pages is expected or being moved. */
static struct chunk *settle_pages(struct fetch_buffer *buffer, const struct fetched_file *file,
				  uint64_t at_bytes, uint64_t pages)
{
	struct chunk *chunk;

	while ((chunk = find_chunk(buffer, file->id, at_bytes)) &&
	       pages & (chunk->expected | chunk->moving)) {
		if (pages & chunk->expected)
			move_pages(buffer, file, chunk, first_run(pages & chunk->expected));
		else
			cond_wait(&buffer->moved, &buffer->lock);
	}
	return chunk;
}

void fetch_buffer_finish(struct fetch_buffer *buffer, const struct fetched_file *file,
			 struct byte_range range)
{
	if (range_is_empty(range))
		return;
	if (!file->id || !buffer->holds) {
		await_range(file->fd, range.end_bytes);
		return;
	}
	mutex_lock(&buffer->lock);
	for_each_chunk_of(at, buffer, range)
		settle_pages(buffer, file, at, pages_of(buffer, range, at));
	mutex_unlock(&buffer->lock);
	/* The kernel would keep the pages that the range has only a part of. */
	range.begin_bytes -= range.begin_bytes % buffer->page_bytes;
	range.end_bytes += -range.end_bytes % buffer->page_bytes;
	drop_range(file->fd, range.begin_bytes, range_bytes(range));
}

/* Copies what one chunk holds from the start of a range, and returns the count. If that is 0, it
 * narrows the range to what the buffer lacks. It locks. */
static uint64_t copy_held(struct fetch_buffer *buffer, const struct fetched_file *file,
			  struct byte_range *range, uint8_t *into)
{
	guard(&buffer->lock);

	for_each_chunk_of(at, buffer, *range) {
		uint64_t pages = pages_of(buffer, *range, at);
		const struct chunk *chunk = settle_pages(buffer, file, at, pages);

		if (!chunk || !(pages & chunk->held))
			continue;
		struct byte_range held = range_of(buffer, at, first_run(pages & chunk->held));
		uint64_t end_bytes = MIN(MIN(held.end_bytes, chunk->end_bytes), range->end_bytes);

		if (held.begin_bytes > range->begin_bytes)
			range->end_bytes = held.begin_bytes;
		if (held.begin_bytes > range->begin_bytes || end_bytes <= range->begin_bytes)
			return 0;
		memcpy(into, chunk->bytes + (range->begin_bytes - at),
		       end_bytes - range->begin_bytes);
		return end_bytes - range->begin_bytes;
	}
	return 0;
}

ssize_t fetch_buffer_read(struct fetch_buffer *buffer, const struct fetched_file *file,
			  struct byte_range range, uint8_t *into, bool *was_lost)
{
	ssize_t total = 0;

	while (!range_is_empty(range)) {
		struct byte_range gap = range;
		uint64_t held_bytes = file->id && buffer->chunk_count
					      ? copy_held(buffer, file, &gap, into + total)
					      : 0;
		ssize_t count = held_bytes ? (ssize_t)held_bytes
					   : read_cached(file->fd, into + total, range_bytes(gap),
							 gap.begin_bytes, was_lost);

		if (count < 0)
			return count;
		total += count;
		range.begin_bytes += (uint64_t)count;
		if (!held_bytes && range.begin_bytes < gap.end_bytes)
			break;
	}
	return total;
}

/* Returns those of the pages that have now been served to their last byte. */
static uint64_t count_served(const struct fetch_buffer *buffer, struct chunk *chunk, uint64_t pages,
			     struct byte_range served)
{
	uint64_t spent = 0;

	for (uint64_t page; (page = pages & -pages); pages &= ~page) {
		struct byte_range range = range_of(buffer, chunk->key.offset_bytes, page);
		uint32_t *served_bytes = &chunk->served_bytes[__builtin_ctzll(page)];

		*served_bytes += (uint32_t)(MIN(range.end_bytes, served.end_bytes) -
					    MAX(range.begin_bytes, served.begin_bytes));
		if (range.begin_bytes + *served_bytes >= MIN(range.end_bytes, chunk->end_bytes))
			spent |= page;
	}
	return spent;
}

bool fetch_buffer_release(struct fetch_buffer *buffer, uint64_t id, struct byte_range range)
{
	if (!id || !buffer->chunk_count || range_is_empty(range))
		return false;
	bool was_held = true;
	guard(&buffer->lock);

	for_each_chunk_of(at, buffer, range) {
		struct chunk *chunk = find_chunk(buffer, id, at);
		uint64_t pages = pages_of(buffer, range, at);

		was_held &= chunk && !(pages & ~chunk->held);
		if (chunk)
			free_pages(buffer, chunk,
				   count_served(buffer, chunk, pages & chunk->held, range));
	}
	return was_held;
}

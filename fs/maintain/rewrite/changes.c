#include "fs/maintain/rewrite/changes.h"

#include "fs/base/cleanup.h"

/* Past this, every file of the next generation is doubted. */
enum { MAX_LOGGED = 65536 };

/* A doubt of `renaming.to` if there is no `from`. */
struct change {
	struct renaming renaming;
	bool is_ours;
};

struct changes {
	struct current *current;
	struct mutex lock;
	GArray *log; /* NULL while none is kept */
	GStringChunk *paths;
	struct generation *next;
};

struct changes *changes_new(struct current *current)
{
	struct changes *changes = g_new(struct changes, 1);

	*changes = (struct changes){ current, .paths = g_string_chunk_new(PAGE_BYTES) };
	return changes;
}

void changes_free(struct changes *changes)
{
	g_string_chunk_free(changes->paths);
	g_free(changes);
}

static void apply(struct generation *generation, const struct change *change, bool is_replay)
{
	if (change->renaming.from) {
		validity_rename(generation->validity, &change->renaming, is_replay);
		return;
	}
	uint32_t file = validity_find(generation->validity, change->renaming.to);

	if (file != NONE)
		validity_doubt(generation->validity, file, change->is_ours);
}

static bool repeats_last_doubt(const GArray *log, const struct renaming *renaming)
{
	const struct renaming *last =
		log->len ? &g_array_index(log, struct change, log->len - 1).renaming : NULL;

	return last && !last->from && !renaming->from && !strcmp(last->to, renaming->to);
}

static void deliver(struct changes *changes, struct change change)
{
	struct renaming *renaming = &change.renaming;
	guard(&changes->lock);
	auto_slot slot = current_acquire(changes->current);

	apply(slot->service->generation, &change, false);
	if (changes->next && changes->next != slot->service->generation)
		apply(changes->next, &change, false);
	if (!changes->log || changes->log->len == MAX_LOGGED ||
	    repeats_last_doubt(changes->log, renaming))
		return;
	renaming->to = g_string_chunk_insert(changes->paths, renaming->to);
	if (renaming->from)
		renaming->from = g_string_chunk_insert(changes->paths, renaming->from);
	g_array_append_val(changes->log, change);
}

void changes_doubt(struct changes *changes, const char *path, bool is_ours)
{
	deliver(changes, (struct change){ { .to = path }, is_ours });
}

void changes_rename(struct changes *changes, const struct renaming *renaming)
{
	deliver(changes, (struct change){ .renaming = *renaming });
}

void changes_begin_log(struct changes *changes)
{
	guard(&changes->lock);
	changes->log = g_array_new(FALSE, FALSE, sizeof(struct change));
}

void changes_hand_over(struct changes *changes, struct generation *next)
{
	guard(&changes->lock);
	g_autoptr(GArray) log = g_steal_pointer(&changes->log);

	if (!log)
		return;
	for (unsigned i = 0; i < log->len; i++)
		apply(next, &g_array_index(log, struct change, i), true);
	for (uint32_t file = 0; log->len == MAX_LOGGED && file < next->manifest->units->file_count;
	     file++)
		validity_doubt(next->validity, file, false);
	changes->next = next;
}

void changes_end_log(struct changes *changes)
{
	guard(&changes->lock);
	g_clear_pointer(&changes->log, g_array_unref);
	g_string_chunk_clear(changes->paths);
	changes->next = NULL;
}

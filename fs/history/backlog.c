#include "fs/history/backlog.h"

#include <stdatomic.h>

#include "fs/base/cleanup.h"

/* In reads: about 20 MB, and more than FUSE can deliver between two batches. */
enum { MAX_WAITING = 600000, RENAME_COST = 8 };

/* A cut, or else a rename. */
struct entry {
	struct cut *cut;
	char *from, *to;
	bool exchanged;
};

struct backlog {
	struct history_sink sink;
	struct mutex saving; /* keeps batches in order */
	struct mutex lock;
	GArray *entries;
	uint32_t waiting;
	_Atomic uint64_t dropped;
};

static void entry_clear(void *pointer)
{
	struct entry *entry = pointer;

	cut_free(entry->cut);
	g_free(entry->from);
	g_free(entry->to);
}

static GArray *new_entries(void)
{
	GArray *entries = g_array_new(FALSE, FALSE, sizeof(struct entry));

	g_array_set_clear_func(entries, entry_clear);
	return entries;
}

struct backlog *backlog_new(struct history_sink sink)
{
	struct backlog *backlog = g_new0(struct backlog, 1);

	backlog->sink = sink;
	backlog->entries = new_entries();
	return backlog;
}

void backlog_free(struct backlog *backlog)
{
	g_array_unref(backlog->entries);
	g_free(backlog);
}

static void post(struct backlog *backlog, struct entry entry, uint32_t cost)
{
	guard(&backlog->lock);

	if (backlog->waiting + cost > MAX_WAITING) {
		backlog->dropped += entry.cut != NULL;
		entry_clear(&entry);
		return;
	}
	backlog->waiting += cost;
	g_array_append_val(backlog->entries, entry);
}

void backlog_add_cut(struct backlog *backlog, struct cut *cut)
{
	post(backlog, (struct entry){ .cut = cut }, cut->read_count + 2);
}

void backlog_add_rename(struct backlog *backlog, const char *from, const char *to, bool exchanged)
{
	post(backlog, (struct entry){ NULL, g_strdup(from), g_strdup(to), exchanged }, RENAME_COST);
}

static GArray *take_entries(struct backlog *backlog)
{
	guard(&backlog->lock);
	GArray *entries = backlog->entries;

	backlog->entries = new_entries();
	backlog->waiting = 0;
	return entries;
}

/* Saves the cuts from *next up to the next rename. */
static int save_cuts(struct backlog *backlog, const GArray *entries, uint32_t *next,
		     struct failure *why)
{
	const struct entry *entry = (const struct entry *)entries->data;
	owned(history) history = history_new();

	while (*next < entries->len && entry[*next].cut)
		history_add_cut(history, entry[(*next)++].cut);
	int error = backlog->sink.add(backlog->sink.context, history, why);

	if (error)
		backlog->dropped += history->trace.visits->len;
	return error;
}

int backlog_save(struct backlog *backlog, struct failure *why)
{
	guard(&backlog->saving);
	g_autoptr(GArray) entries = take_entries(backlog);
	int error = 0;

	for (uint32_t next = 0; next < entries->len;) {
		const struct entry *entry = &g_array_index(entries, struct entry, next);
		int outcome;

		if (entry->cut) {
			outcome = save_cuts(backlog, entries, &next, why);
		} else {
			outcome = backlog->sink.rename(backlog->sink.context, entry->from,
						       entry->to, entry->exchanged, why);
			next++;
		}
		error = outcome ?: error;
	}
	return error;
}

uint64_t backlog_dropped(const struct backlog *backlog)
{
	return backlog->dropped;
}

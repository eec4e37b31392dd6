#include "fs/history/backlog.h"

#include "optimizer/mutex.h"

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

	backlog->lock.rank = RANK_BACKLOG;
	backlog->saving.rank = RANK_BACKLOG_SAVING;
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

int backlog_save(struct backlog *backlog, struct failure *why)
{
	const struct history_sink *sink = &backlog->sink;
	int error = 0;

	guard(&backlog->saving);
	mutex_lock(&backlog->lock);
	g_autoptr(GArray) batch = backlog->entries;
	const struct entry *entries = (const struct entry *)batch->data;

	backlog->entries = new_entries();
	backlog->waiting = 0;
	mutex_unlock(&backlog->lock);

	for (uint32_t next = 0; next < batch->len;) {
		if (!entries[next].cut) {
			const struct entry *entry = &entries[next++];

			error = sink->rename(sink->context, entry->from, entry->to,
					     entry->exchanged, why)
					?: error;
			continue;
		}
		/* The cuts up to the next rename go in one transaction. */
		owned(history) history = history_new();

		while (next < batch->len && entries[next].cut)
			history_add_cut(history, entries[next++].cut);
		int refusal = sink->add(sink->context, history, why);

		if (refusal)
			backlog->dropped += history->trace.visits->len;
		error = refusal ?: error;
	}
	return error;
}

uint64_t backlog_dropped(const struct backlog *backlog)
{
	return backlog->dropped;
}

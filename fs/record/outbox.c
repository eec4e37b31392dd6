#include "fs/record/outbox.h"

#include <stdatomic.h>

#include "fs/base/cleanup.h"

/* In reads: about 20 MB, and more than FUSE can deliver between two batches. */
enum { MAX_WAITING = 600000, RENAME_COST = 8 };

/* A cut, or else a rename. */
struct letter {
	struct cut *cut;
	char *from, *to;
	bool exchanged;
};

struct outbox {
	struct catalog *catalog;
	pthread_mutex_t saving; /* keeps batches in order */
	pthread_mutex_t lock;
	GArray *letters;
	uint32_t waiting;
	_Atomic uint64_t dropped;
};

static void letter_clear(void *pointer)
{
	struct letter *letter = pointer;

	cut_free(letter->cut);
	g_free(letter->from);
	g_free(letter->to);
}

static GArray *new_letters(void)
{
	GArray *letters = g_array_new(FALSE, FALSE, sizeof(struct letter));

	g_array_set_clear_func(letters, letter_clear);
	return letters;
}

struct outbox *outbox_new(struct catalog *catalog)
{
	struct outbox *outbox = g_new0(struct outbox, 1);

	outbox->catalog = catalog;
	pthread_mutex_init(&outbox->saving, NULL);
	pthread_mutex_init(&outbox->lock, NULL);
	outbox->letters = new_letters();
	return outbox;
}

void outbox_free(struct outbox *outbox)
{
	g_array_unref(outbox->letters);
	pthread_mutex_destroy(&outbox->saving);
	pthread_mutex_destroy(&outbox->lock);
	g_free(outbox);
}

static void post(struct outbox *outbox, struct letter letter, uint32_t cost)
{
	guard(&outbox->lock);

	if (outbox->waiting + cost > MAX_WAITING) {
		outbox->dropped += letter.cut != NULL;
		letter_clear(&letter);
		return;
	}
	outbox->waiting += cost;
	g_array_append_val(outbox->letters, letter);
}

void outbox_add_cut(struct outbox *outbox, struct cut *cut)
{
	post(outbox, (struct letter){ .cut = cut }, cut->read_count + 2);
}

void outbox_add_rename(struct outbox *outbox, const char *from, const char *to, bool exchanged)
{
	post(outbox, (struct letter){ NULL, g_strdup(from), g_strdup(to), exchanged }, RENAME_COST);
}

static GArray *take_letters(struct outbox *outbox)
{
	guard(&outbox->lock);
	GArray *letters = outbox->letters;

	outbox->letters = new_letters();
	outbox->waiting = 0;
	return letters;
}

/* Saves the cuts from *next up to the next rename. */
static int save_cuts(struct outbox *outbox, const GArray *letters, uint32_t *next,
		     struct failure *why)
{
	const struct letter *letter = (const struct letter *)letters->data;
	owned(history) history = history_new();

	while (*next < letters->len && letter[*next].cut)
		history_add_cut(history, letter[(*next)++].cut);
	int error = catalog_add_history(outbox->catalog, history, why);

	if (error == -EUCLEAN) /* there is a new catalog now */
		error = catalog_add_history(outbox->catalog, history, why);
	if (error)
		outbox->dropped += history->trace.visits->len;
	return error;
}

int outbox_save(struct outbox *outbox, struct failure *why)
{
	guard(&outbox->saving);
	g_autoptr(GArray) letters = take_letters(outbox);
	int error = 0;

	for (uint32_t next = 0; next < letters->len;) {
		const struct letter *letter = &g_array_index(letters, struct letter, next);
		int outcome;

		if (letter->cut) {
			outcome = save_cuts(outbox, letters, &next, why);
		} else {
			outcome = catalog_rename(outbox->catalog, letter->from, letter->to,
						 letter->exchanged, why);
			next++;
		}
		error = outcome ?: error;
	}
	return error;
}

uint64_t outbox_dropped(const struct outbox *outbox)
{
	return outbox->dropped;
}

#include "optimizer/planning/episodes.h"

/* These bound the work of judging one episode. */
enum { MAX_EPISODE_STEPS = 64, MAX_USERS_ASKED = 128, MAX_CANDIDATES = 20000 };

enum { EPISODE_SEEKS = 12 };

/* The share of a requirement that an episode must have, to serve it. */
#define NEARLY_ALL 0.6F

/* What a requirement has in common with the episode at hand. */
struct overlap {
	uint32_t requirement;
	float bytes;
	float moment; /* the sum of each shared byte's offset in the episode */
};

struct candidate {
	uint32_t start;
	float worth;
};

struct editor {
	const struct workload *workload;
	const bool *allowed;
	uint64_t episode_bytes;
	float *requirement_bytes;
	bool *is_served;	 /* by requirement: by an episode that was chosen */
	uint32_t *overlap_of;	 /* by requirement: into `overlaps`, plus 1 */
	uint32_t *seen_in, pass; /* by unit */
	GArray *overlaps;
};

static bool see_unit(struct editor *editor, uint32_t unit)
{
	bool is_new = editor->allowed[unit] && editor->seen_in[unit] != editor->pass;

	editor->seen_in[unit] = editor->pass;
	return is_new;
}

static void share_unit(struct editor *editor, uint32_t unit, uint64_t offset_bytes)
{
	const struct workload *workload = editor->workload;
	uint32_t end =
		MIN(workload->first_user[unit + 1], workload->first_user[unit] + MAX_USERS_ASKED);
	float bytes = (float)workload->units[unit].size_bytes;

	for (uint32_t i = workload->first_user[unit]; i < end; i++) {
		uint32_t r = workload->users[i];

		if (editor->is_served[r])
			continue;
		if (!editor->overlap_of[r]) {
			g_array_append_vals(editor->overlaps, &(struct overlap){ r, 0, 0 }, 1);
			editor->overlap_of[r] = editor->overlaps->len;
		}
		struct overlap *overlap =
			&g_array_index(editor->overlaps, struct overlap, editor->overlap_of[r] - 1);

		overlap->bytes += bytes;
		overlap->moment += bytes * (float)offset_bytes;
	}
}

/* Fills `overlaps`, and returns the episode's bytes. It ends where a chosen one takes over. */
static uint64_t follow_episode(struct editor *editor, uint32_t r)
{
	const struct workload *workload = editor->workload;
	uint64_t bytes = 0;

	editor->pass++;
	g_array_set_size(editor->overlaps, 0);
	for (int step = 0; step < MAX_EPISODE_STEPS && bytes < editor->episode_bytes && r != NONE &&
			   !editor->is_served[r];
	     step++) {
		for (uint32_t i = workload->first_read[r]; i < workload->first_read[r + 1]; i++) {
			if (!see_unit(editor, workload->reads[i]))
				continue;
			share_unit(editor, workload->reads[i], bytes);
			bytes += workload->units[workload->reads[i]].size_bytes;
		}
		r = workload_likeliest_successor(workload, r);
	}
	return bytes;
}

/* Leaves in `overlaps` the requirements that the episode serves. */
static float judge_episode(struct editor *editor, uint32_t start, uint64_t seek_bytes)
{
	uint64_t bytes = follow_episode(editor, start);
	struct overlap *overlap = (struct overlap *)editor->overlaps->data;
	float served_bytes = 0;
	uint32_t kept = 0;

	for (uint32_t i = 0; i < editor->overlaps->len; i++) {
		uint32_t r = overlap[i].requirement;

		editor->overlap_of[r] = 0;
		if (overlap[i].bytes < editor->requirement_bytes[r] * NEARLY_ALL)
			continue;
		served_bytes += editor->workload->weight[r] * overlap[i].bytes;
		overlap[kept++] = overlap[i];
	}
	g_array_set_size(editor->overlaps, kept);
	return served_bytes / (float)(bytes + seek_bytes);
}

static int by_middle(const void *left, const void *right)
{
	const struct overlap *a = left, *b = right;

	return COMPARE(a->moment / a->bytes, b->moment / b->bytes);
}

/* Writes out the requirements that were just judged to be served, if they fit. */
static void write_episode(struct editor *editor, uint64_t *room_bytes, GArray *units)
{
	const struct workload *workload = editor->workload;
	const struct overlap *overlap = (const struct overlap *)editor->overlaps->data;
	uint32_t before = units->len;
	uint64_t bytes = 0;

	editor->pass++;
	g_array_sort(editor->overlaps, by_middle);
	for (uint32_t o = 0; o < editor->overlaps->len; o++) {
		uint32_t r = overlap[o].requirement;

		editor->is_served[r] = true;
		for (uint32_t i = workload->first_read[r]; i < workload->first_read[r + 1]; i++) {
			if (!see_unit(editor, workload->reads[i]))
				continue;
			g_array_append_val(units, workload->reads[i]);
			bytes += workload->units[workload->reads[i]].size_bytes;
		}
	}
	if (bytes <= *room_bytes)
		*room_bytes -= bytes;
	else
		g_array_set_size(units, before);
}

static int by_worth(const void *left, const void *right, void *unused)
{
	const struct candidate *a = left, *b = right;

	(void)unused;
	return a->worth != b->worth ? COMPARE(b->worth, a->worth) : COMPARE(a->start, b->start);
}

/* An episode's worth only falls as others are chosen, so the queue is brought up to date lazily. */
static void choose_episodes(struct editor *editor, uint64_t room_bytes, uint32_t seek_bytes,
			    const struct stop *stop, GArray *units)
{
	uint32_t count = editor->workload->requirement_count;
	g_autofree struct candidate *candidates = g_new(struct candidate, count);
	g_autoptr(GSequence) queue = g_sequence_new(NULL);

	for (uint32_t r = 0; r < count && !stop_requested(stop); r += 1 + count / MAX_CANDIDATES) {
		candidates[r] = (struct candidate){ r, judge_episode(editor, r, seek_bytes) };
		g_sequence_insert_sorted(queue, &candidates[r], by_worth, NULL);
	}
	while (!g_sequence_is_empty(queue) && room_bytes && !stop_requested(stop)) {
		GSequenceIter *top = g_sequence_get_begin_iter(queue);
		struct candidate *candidate = g_sequence_get(top);
		float promised = candidate->worth;

		/* Up to 1, it would serve only the visit that it was made from. */
		if (promised <= 1)
			break;
		g_sequence_remove(top);
		candidate->worth = judge_episode(editor, candidate->start, seek_bytes);
		if (candidate->worth >= promised)
			write_episode(editor, &room_bytes, units);
		else
			g_sequence_insert_sorted(queue, candidate, by_worth, NULL);
	}
}

void episodes_append(const struct workload *workload, const bool *allowed, uint64_t room_bytes,
		     uint32_t seek_bytes, const struct stop *stop, GArray *units)
{
	g_autofree float *requirement_bytes = g_new0(float, workload->requirement_count);
	g_autofree bool *is_served = g_new0(bool, workload->requirement_count);
	g_autofree uint32_t *overlap_of = g_new0(uint32_t, workload->requirement_count);
	g_autofree uint32_t *seen_in = g_new0(uint32_t, workload->unit_count);
	g_autoptr(GArray) overlaps = g_array_new(FALSE, FALSE, sizeof(struct overlap));
	struct editor editor = { workload,	    allowed,   (uint64_t)seek_bytes * EPISODE_SEEKS,
				 requirement_bytes, is_served, overlap_of,
				 seen_in,	    0,	       overlaps };

	for (uint32_t r = 0; r < workload->requirement_count; r++)
		for (uint32_t i = workload->first_read[r]; i < workload->first_read[r + 1]; i++)
			if (allowed[workload->reads[i]])
				requirement_bytes[r] +=
					(float)workload->units[workload->reads[i]].size_bytes;
	choose_episodes(&editor, room_bytes, seek_bytes, stop, units);
}

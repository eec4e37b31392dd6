#include "optimizer/model/runs.h"

#include <stdbool.h>

enum { LONGEST_RUN_S = 300 };

/* Fewer runs than two have no spread. The bound on extents keeps a simulation quick. */
enum { MIN_HELD_BACK_RUNS = 2, MAX_HELD_BACK_EXTENTS = 100000 };
#define HELD_BACK_SHARE 0.2

struct runs runs_of(const struct trace *trace, uint32_t first, uint32_t end)
{
	g_autoptr(GHashTable) run_of_stream = g_hash_table_new(NULL, NULL);
	g_autofree uint32_t *run_of = g_new(uint32_t, end - first);
	g_autofree int64_t *began_s = g_new(int64_t, end - first);
	struct runs runs = { 0, g_new0(uint32_t, end - first + 2), g_new0(uint32_t, end - first) };

	for (uint32_t v = first; v < end; v++) {
		const struct visit *visit = trace_visit(trace, v);
		void *stream = GUINT_TO_POINTER(visit->stream);
		uint32_t run = GPOINTER_TO_UINT(g_hash_table_lookup(run_of_stream, stream)) - 1;

		if (run == NONE || visit->time_s - began_s[run] > LONGEST_RUN_S) {
			run = runs.count++;
			began_s[run] = visit->time_s;
			g_hash_table_insert(run_of_stream, stream, GUINT_TO_POINTER(run + 1));
		}
		run_of[v - first] = run;
		runs.first[run + 2]++;
	}
	/* Shifted by one, the bounds serve as cursors and end up in place. */
	counts_to_bounds(runs.first, runs.count + 1);
	for (uint32_t v = first; v < end; v++)
		runs.visits[runs.first[run_of[v - first] + 1]++] = v;
	return runs;
}

void runs_clear(struct runs *runs)
{
	g_free(runs->first);
	g_free(runs->visits);
}

/* How many of the runs before `end` a fold holds back; 0 if they are nothing to go by. */
static uint32_t count_held_back(const uint64_t *length, uint32_t run_count, uint32_t end)
{
	uint64_t total = 0, held = 0;
	uint32_t count = 0;

	for (uint32_t run = 0; run < run_count; run++)
		total += length[run];
	double enough = MIN((double)total * HELD_BACK_SHARE, MAX_HELD_BACK_EXTENTS);

	while (count < MIN(MIN(run_count / 2, end), MAX_HELD_BACK_RUNS) &&
	       (count < MIN_HELD_BACK_RUNS || (double)held < enough))
		held += length[end - ++count];
	/* A glance or two before one real run, or after it, tell nothing. */
	bool is_telling = count >= MIN_HELD_BACK_RUNS && (double)held >= enough / 4 &&
			  (double)held <= (double)total * (1 - HELD_BACK_SHARE);

	return is_telling ? count : 0;
}

uint32_t runs_hold_back(const struct trace *trace, uint32_t fold, struct trace *split)
{
	auto_runs runs = runs_of(trace, 0, trace->visits->len);
	g_autofree uint64_t *length = g_new0(uint64_t, runs.count);
	g_autofree bool *is_held_back = g_new0(bool, trace->visits->len);
	uint32_t first = runs.count, end;

	for (uint32_t run = 0; run < runs.count; run++)
		for (uint32_t i = runs.first[run]; i < runs.first[run + 1]; i++)
			length[run] += trace_visit_length(trace, runs.visits[i]);
	do {
		end = first;
		first -= count_held_back(length, runs.count, end);
	} while (fold--);

	*split = (struct trace){ g_array_ref(trace->extents), g_array_ref(trace->first),
				 g_array_new(FALSE, FALSE, sizeof(struct visit)) };
	for (uint32_t i = runs.first[first]; i < runs.first[end]; i++)
		is_held_back[runs.visits[i]] = true;
	for (int wanted = false; wanted <= true; wanted++)
		for (uint32_t v = 0; v < trace->visits->len; v++)
			if (is_held_back[v] == wanted)
				g_array_append_vals(split->visits, trace_visit(trace, v), 1);
	return trace->visits->len - (runs.first[end] - runs.first[first]);
}

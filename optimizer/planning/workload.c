#include "optimizer/planning/workload.h"

/* Bounds the daemon's memory, where a few long extents are cut into many units. */
enum { BASE_READS = 4000000, READS_PER_UNIT = 4, MAX_SUCCESSORS = 8 };

static void index_files(struct workload *workload)
{
	g_free(workload->first_unit);
	workload->first_unit = g_new0(uint32_t, workload->file_count + 1);
	for (uint32_t u = 0; u < workload->unit_count; u++)
		workload->first_unit[workload->units[u].file + 1]++;
	counts_to_bounds(workload->first_unit, workload->file_count);
}

static void index_predecessors(struct workload *workload)
{
	const uint32_t *first_successor = workload->first_successor;
	uint32_t count = workload->requirement_count;
	uint32_t *first = g_new0(uint32_t, count + 2);

	workload->predecessors = g_new(struct successor, first_successor[count]);
	for (uint32_t s = 0; s < first_successor[count]; s++)
		first[workload->successors[s].requirement + 2]++;
	counts_to_bounds(first, count + 1);
	for (uint32_t r = 0; r < count; r++) {
		for (uint32_t s = first_successor[r]; s < first_successor[r + 1]; s++) {
			uint32_t next = workload->successors[s].requirement;
			float visits = workload->weight[r] * workload->successors[s].share;
			float all = workload->weight[next];

			workload->predecessors[first[next + 1]++] =
				(struct successor){ r, visits < all ? visits / all : 1 };
		}
	}
	workload->first_predecessor = first;
}

void workload_index(struct workload *workload)
{
	uint32_t read_count = workload->first_read[workload->requirement_count];
	uint32_t *first = g_new0(uint32_t, workload->unit_count + 2);

	index_files(workload);
	index_predecessors(workload);
	workload->users = g_new(uint32_t, read_count);
	/* Shifted by one, the bounds serve as cursors and end up in place. */
	for (uint32_t i = 0; i < read_count; i++)
		first[workload->reads[i] + 2]++;
	counts_to_bounds(first, workload->unit_count + 1);
	for (uint32_t r = workload->requirement_count; r--;)
		for (uint32_t i = workload->first_read[r]; i < workload->first_read[r + 1]; i++)
			workload->users[first[workload->reads[i] + 1]++] = r;
	workload->first_user = first;
}

uint32_t workload_seek(const struct workload *workload, uint32_t file, uint64_t offset_bytes)
{
	uint32_t low = workload->first_unit[file], high = workload->first_unit[file + 1];

	while (low < high) {
		uint32_t middle = low + (high - low) / 2;

		if (unit_end(&workload->units[middle]) <= offset_bytes)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

struct unit_run workload_units_of(const struct workload *workload, const struct extent *extent)
{
	if (extent->file >= workload->file_count)
		return (struct unit_run){ 0 };
	uint32_t first = workload_seek(workload, extent->file, extent_begin(extent)), end = first;

	while (end < workload->first_unit[extent->file + 1] &&
	       workload->units[end].offset_bytes < extent_end(extent))
		end++;
	return (struct unit_run){ first, end };
}

void workload_free(struct workload *workload)
{
	g_free(workload->units);
	g_free(workload->weight);
	g_free(workload->first_read);
	g_free(workload->reads);
	g_free(workload->first_successor);
	g_free(workload->successors);
	g_free(workload->first_unit);
	g_free(workload->first_predecessor);
	g_free(workload->predecessors);
	g_free(workload->first_user);
	g_free(workload->users);
	g_free(workload);
}

/* Appends the units of a traced requirement. `seen_in` keeps a unit from being added twice. */
static void append_units(const struct workload *workload, const struct trace *trace,
			 uint32_t requirement, uint32_t *seen_in, GArray *reads)
{
	uint32_t count;
	const struct extent *extent = trace_extents(trace, requirement, &count);

	for (; count--; extent++) {
		struct unit_run run = workload_units_of(workload, extent);

		for (uint32_t u = run.first; u < run.end; u++) {
			if (seen_in[u] != requirement + 1)
				g_array_append_val(reads, u);
			seen_in[u] = requirement + 1;
		}
	}
}

/* Marks the requirements to learn with 0: the latest visited, as many as the bound allows. */
static void choose_requirements(const struct workload *workload, const struct trace *trace,
				uint32_t visit_count, uint32_t *number)
{
	g_autofree uint32_t *seen_in = g_new0(uint32_t, workload->unit_count);
	g_autoptr(GArray) reads = g_array_new(FALSE, FALSE, sizeof(uint32_t));
	int64_t room = BASE_READS + (int64_t)workload->unit_count * READS_PER_UNIT;

	memset(number, 0xff, trace_requirement_count(trace) * sizeof(*number));
	for (uint32_t v = visit_count; v-- && room > 0;) {
		uint32_t traced = trace_visit(trace, v)->requirement;

		if (number[traced] != NONE)
			continue;
		append_units(workload, trace, traced, seen_in, g_array_set_size(reads, 0));
		room -= reads->len;
		if (reads->len)
			number[traced] = 0;
	}
}

/* Numbers the requirements in the order of their first visits. */
static void learn_requirements(struct workload *workload, const struct trace *trace,
			       uint32_t *number)
{
	g_autofree uint32_t *seen_in = g_new0(uint32_t, workload->unit_count);
	GArray *reads = g_array_new(FALSE, FALSE, sizeof(uint32_t));
	GArray *first = g_array_new(FALSE, FALSE, sizeof(uint32_t));

	g_array_append_val(first, reads->len);
	for (uint32_t traced = 0; traced < trace_requirement_count(trace); traced++) {
		if (number[traced] == NONE)
			continue;
		number[traced] = workload->requirement_count++;
		append_units(workload, trace, traced, seen_in, reads);
		g_array_append_val(first, reads->len);
	}
	workload->reads = array_items(reads);
	workload->first_read = array_items(first);
}

struct step {
	uint32_t from, to;
	float weight;
};

static int by_ends(const void *left, const void *right)
{
	const struct step *a = left, *b = right;

	return a->from != b->from ? COMPARE(a->from, b->from) : COMPARE(a->to, b->to);
}

static int by_start_then_weight(const void *left, const void *right)
{
	const struct step *a = left, *b = right;

	return a->from != b->from ? COMPARE(a->from, b->from) : COMPARE(b->weight, a->weight);
}

static void merge_equal_steps(GArray *steps)
{
	struct step *step = (struct step *)steps->data;
	uint32_t kept = 0;

	g_array_sort(steps, by_ends);
	for (uint32_t i = 0; i < steps->len; i++) {
		if (kept && !by_ends(&step[kept - 1], &step[i]))
			step[kept - 1].weight += step[i].weight;
		else
			step[kept++] = step[i];
	}
	g_array_set_size(steps, kept);
}

static void learn_successors(struct workload *workload, GArray *steps)
{
	uint32_t *first = g_new0(uint32_t, workload->requirement_count + 1);
	uint32_t count = 0;

	merge_equal_steps(steps);
	g_array_sort(steps, by_start_then_weight);
	workload->successors = g_new0(struct successor, steps->len);
	for (uint32_t i = 0; i < steps->len; i++) {
		const struct step *step = &g_array_index(steps, struct step, i);

		if (first[step->from + 1] == MAX_SUCCESSORS)
			continue;
		first[step->from + 1]++;
		workload->successors[count++] =
			(struct successor){ step->to,
					    MIN(step->weight / workload->weight[step->from], 1) };
	}
	counts_to_bounds(first, workload->requirement_count);
	workload->first_successor = first;
}

static void learn_visits(struct workload *workload, const struct trace *trace, uint32_t visit_count,
			 const uint32_t *number)
{
	g_autoptr(GHashTable) next_of_stream = g_hash_table_new(NULL, NULL);
	g_autoptr(GArray) steps = g_array_new(FALSE, FALSE, sizeof(struct step));

	workload->weight = g_new0(float, workload->requirement_count);
	for (uint32_t v = visit_count; v--;) {
		const struct visit *visit = trace_visit(trace, v);
		void *stream = GUINT_TO_POINTER(visit->stream);
		struct step step = {
			.from = number[visit->requirement],
			.to = GPOINTER_TO_UINT(g_hash_table_lookup(next_of_stream, stream)) - 1,
			.weight = trace_visit_weight(trace, v),
		};

		if (step.from == NONE)
			continue;
		workload->weight[step.from] += step.weight;
		if (step.to != NONE && step.to != step.from)
			g_array_append_val(steps, step);
		g_hash_table_insert(next_of_stream, stream, GUINT_TO_POINTER(step.from + 1));
	}
	learn_successors(workload, steps);
}

struct workload *workload_learn(const struct trace *trace, uint32_t visit_count,
				uint32_t file_count, GArray *units)
{
	struct workload *workload = g_new0(struct workload, 1);
	g_autofree uint32_t *number = g_new(uint32_t, trace_requirement_count(trace) + 1);

	workload->file_count = file_count;
	workload->unit_count = units->len;
	workload->units = array_items(units);
	index_files(workload);
	choose_requirements(workload, trace, visit_count, number);
	learn_requirements(workload, trace, number);
	learn_visits(workload, trace, visit_count, number);
	workload_index(workload);
	return workload;
}

#include "optimizer/model/readings.h"

#include "optimizer/model/runs.h"

/* Bounds the daemon's memory, where a few long extents are cut into many units. */
enum { BASE_READINGS = 4000000, READINGS_PER_UNIT = 4 };

/* Threads and the kernel's read-ahead shuffle reads by about so many units. */
enum { DISORDER_UNITS = 128 };

/* Each visit's weight, or 0 to leave it out. If they do not all fit, the latest visit to each
 * requirement stands for the others, and then the oldest go. */
static float *weigh_visits(const struct trace *trace, uint32_t visit_count,
			   const struct unit_table *units)
{
	g_autofree uint32_t *length = g_new0(uint32_t, trace_requirement_count(trace));
	g_autofree uint32_t *latest = g_new0(uint32_t, trace_requirement_count(trace));
	float *weight = g_new0(float, visit_count);
	int64_t room = BASE_READINGS + (int64_t)units->count * READINGS_PER_UNIT, total = 0;

	for (uint32_t v = visit_count; v--;) {
		uint32_t r = trace_visit(trace, v)->requirement, count;

		for (const struct extent *extent = trace_extents(trace, r, &count);
		     !latest[r] && count--;) {
			struct unit_run run = units_of_extent(units, extent++);

			length[r] += run.end - run.first;
		}
		latest[r] = MAX(latest[r], v + 1);
		total += length[r];
	}
	bool all_fit = total <= room;

	for (uint32_t v = visit_count; v-- && room > 0;) {
		uint32_t r = trace_visit(trace, v)->requirement, kept = all_fit ? v : latest[r] - 1;

		weight[kept] += trace_visit_weight(trace, v);
		room -= kept == v ? length[r] : 0;
	}
	return weight;
}

void readings_init(struct readings *readings, const struct trace *trace, uint32_t visit_count,
		   const struct unit_table *units)
{
	auto_runs runs = runs_of(trace, 0, visit_count);
	g_autofree float *weight = weigh_visits(trace, visit_count, units);
	GArray *read = g_array_new(FALSE, FALSE, sizeof(uint32_t));
	GArray *weights = g_array_new(FALSE, FALSE, sizeof(float));
	GArray *pauses = g_array_new(FALSE, TRUE, sizeof(uint8_t));

	*readings =
		(struct readings){ units, runs.count, .first = g_new0(uint32_t, runs.count + 1) };
	for (uint32_t run = 0; run < runs.count; run++) {
		for (uint32_t i = runs.first[run]; i < runs.first[run + 1]; i++) {
			const struct visit *visit = trace_visit(trace, runs.visits[i]);
			uint32_t pause_us = visit->pause_us, first = read->len, count;
			const struct extent *extent =
				trace_extents(trace, visit->requirement, &count);

			for (; weight[runs.visits[i]] > 0 && count--; extent++) {
				for (struct unit_run unit = units_of_extent(units, extent);
				     unit.first < unit.end; unit.first++) {
					g_array_append_val(read, unit.first);
					g_array_append_val(weights, weight[runs.visits[i]]);
				}
			}
			g_array_set_size(pauses, read->len);
			if (first < read->len)
				g_array_index(pauses, uint8_t, first) =
					pause_us >= LONG_PAUSE_US    ? PAUSE_LONG
					: pause_us >= SHORT_PAUSE_US ? PAUSE_SHORT
								     : PAUSE_NONE;
		}
		readings->first[run + 1] = read->len;
	}
	readings->first_reading = g_new0(uint32_t, units->count);
	readings->cached_from = g_new(uint32_t, read->len);
	readings->unit = array_items(read);
	readings->weight = array_items(weights);
	readings->pause = array_items(pauses);
}

void readings_clear(struct readings *readings)
{
	g_free(readings->first);
	g_free(readings->unit);
	g_free(readings->weight);
	g_free(readings->pause);
	g_free(readings->first_reading);
	g_free(readings->cached_from);
}

/* A unit that is read again had left the cache, and so had what was read before it. */
void readings_enter(struct readings *readings, uint32_t run)
{
	uint32_t first = readings->first[run], end = readings->first[run + 1], from = first;

	readings->distinct_count = 0;
	for (uint32_t i = end; i-- > first;)
		readings->first_reading[readings->unit[i]] = i;
	for (uint32_t i = first; i < end; i++) {
		uint32_t before = readings->first_reading[readings->unit[i]];

		if (before < i)
			from = MAX(from, before + 1);
		readings->distinct_count += before == i;
		readings->cached_from[i] = from;
	}
	readings->end = end;
}

bool readings_excuse(const struct readings *readings, uint32_t reading, uint32_t unit)
{
	uint32_t at = readings->first_reading[unit];

	return readings->cached_from[reading] <= at &&
	       at < MIN(reading + DISORDER_UNITS, readings->end) && readings->unit[at] == unit;
}

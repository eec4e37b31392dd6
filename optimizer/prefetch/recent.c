#include "optimizer/prefetch/state.h"

struct recent_parameters {
	/* A stream may skip so many units of the path that it follows, which it has cached. */
	double skipped_units;
	/* After so many that agree, the chance that it goes on along the path is a half. */
	double doubt_units;
};

static const struct recent_parameters defaults = {
	.skipped_units = 32,
	.doubt_units = 16,
};

static const struct parameter parameters[] = {
	PARAMETER(recent_parameters, skipped_units, 0, 1024),
	PARAMETER(recent_parameters, doubt_units, 1, 1e6),
	{ 0 },
};

static const struct recent_parameters *tuned(const struct prefetch_stream *stream)
{
	return tuning_parameters(stream->setup.tuning, &recent_policy.about);
}

/* NULL if there is none, or it has been overwritten. */
static struct recent_read *entry_at(struct recent_reads *recent, uint32_t number)
{
	return number && recent->count - number < RECENT_READS
		       ? &recent->entries[number % RECENT_READS]
		       : NULL;
}

static void forget(struct prefetcher *prefetcher, struct plan *plan G_GNUC_UNUSED)
{
	prefetcher->recent.count += RECENT_READS;
}

static void begin_stream(struct prefetcher *prefetcher G_GNUC_UNUSED,
			 struct prefetch_stream *stream, const struct access *access G_GNUC_UNUSED,
			 bool is_new G_GNUC_UNUSED)
{
	stream->recalling = (struct recalling){ 0 };
}

static void follow(struct recent_reads *recent, struct prefetch_stream *stream, uint32_t unit)
{
	struct recalling *recalling = &stream->recalling;
	const struct recent_read *entry = entry_at(recent, recalling->followed);

	for (int left = (int)tuned(stream)->skipped_units; entry && left >= 0; left--) {
		uint32_t next = entry->next;

		entry = entry_at(recent, next);
		if (entry && entry->unit == unit) {
			recalling->followed = next;
			recalling->streak++;
			return;
		}
	}
	/* A stray read does not end a long streak. */
	recalling->streak /= 2;
	if (!recalling->streak)
		recalling->followed = recent->latest[unit];
}

static void observe(struct prefetcher *prefetcher, struct prefetch_stream *stream,
		    const struct observed *read)
{
	struct recent_reads *recent = &prefetcher->recent;
	struct recent_read *last = entry_at(recent, stream->recalling.own);

	if (read->unit == NONE || (last && last->unit == read->unit))
		return;
	follow(recent, stream, read->unit);
	uint32_t number = ++recent->count;

	recent->entries[number % RECENT_READS].unit = read->unit;
	recent->entries[number % RECENT_READS].next = 0;
	if (last)
		last->next = number;
	recent->latest[read->unit] = stream->recalling.own = number;
}

static void expect_path(struct prefetcher *prefetcher, struct prefetch_stream *stream,
			double horizon_bytes)
{
	double streak = stream->recalling.streak, doubt = tuned(stream)->doubt_units;
	const struct recent_read *entry = entry_at(&prefetcher->recent, stream->recalling.followed);

	if (streak < doubt / 4)
		return;
	for (double bytes = 0; bytes < horizon_bytes && entry &&
			       (entry = entry_at(&prefetcher->recent, entry->next));) {
		uint32_t unit = entry->unit;

		if (!forecast_expect(&prefetcher->forecast, unit,
				     (float)(streak / (streak + doubt))))
			return;
		bytes += prefetcher->units->at[unit].size_bytes;
	}
}

const struct prefetch_policy recent_policy = {
	.about = { "recent", "forecast from what has been read since the last rewrite", true,
		   &defaults, parameters },
	.at_mount = forget,
	.begin_stream = begin_stream,
	.on_read = observe,
	.on_forecast = expect_path,
};

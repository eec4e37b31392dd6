/* Where streams take turns at a disk that seeks, each one's miss would cut up the others' windows,
 * at a seek a piece. So a stream that finds that another has had to wait since it last did takes
 * more of its window along with the fetch that it needs. */

#include "optimizer/prefetch/state.h"

enum { FETCHES, WAITS };

static const struct parameter parameters[] = {
	/* So many later fetches of a window go with the needed one. */
	[FETCHES] = { "fetches", CROWDED_FETCHES, 0, 128 },
	/* A stream is alone again after so many waits with no other's in between. */
	[WAITS] = { "waits", CROWDED_WAITS, 0, 1e6 },
	{ 0 },
};

static void begin_stream(struct prefetcher *prefetcher G_GNUC_UNUSED,
			 struct prefetch_stream *stream, const struct access *access G_GNUC_UNUSED,
			 bool is_new G_GNUC_UNUSED)
{
	stream->crowding = (struct crowding){ 0 };
}

static void note_wait(struct prefetcher *prefetcher, struct prefetch_stream *stream,
		      struct plan *plan G_GNUC_UNUSED)
{
	const struct parameter *tuned =
		tuning_parameters(stream->setup.tuning, &crowding_policy.about);
	struct crowding *crowding = &stream->crowding;

	if (crowding->last_wait && crowding->last_wait != prefetcher->wait_count)
		crowding->crowded_waits = (uint32_t)tuned[WAITS].value;
	else if (crowding->crowded_waits)
		crowding->crowded_waits--;
	crowding->last_wait = ++prefetcher->wait_count;
	stream->is_crowded = crowding->crowded_waits;
	stream->trailing_fetches = stream->is_crowded ? (uint32_t)tuned[FETCHES].value : 0;
}

const struct prefetch_policy crowding_policy = {
	.about = { "crowding", "keep windows whole when readers share a disk", true, parameters },
	.begin_stream = begin_stream,
	.on_wait = note_wait,
};

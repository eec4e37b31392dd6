/* The planner's habits. They were fitted by replaying traces of a city walk, a texture renderer, a
 * tile client and a B-tree that the layout had not learnt from. None is critical: the waiting
 * changes by a few per cent when one is halved or doubled, except where it says otherwise.
 *
 * A "miss" is the bytes that the device could transfer while one miss waits. */
#pragma once

/* Forecast */

/* How much less each older unit of the context counts. */
#define RECENCY 0.997F
/* A match is judged by so many requirements before the candidate, too. */
#define PATH_STEPS 4
/* A candidate has the latest unit, or one of so many that adjoin and lead up to it. */
#define CANDIDATE_UNITS 8
/* The power of its match that a candidate's chance goes with. */
#define SHARPNESS 6.0F
/* The power of the best match that all chances go with, since the stream may be somewhere new. */
#define DOUBT 0.33F
/* How much a known path counts from its other end: once the stream goes that way, and before. */
#define BACKWARDS_WEIGHT 0.7F
#define UNSEEN_BACKWARDS_WEIGHT 0.2F
/* The chance that a stream goes on from a requirement as it did before. */
#define GOES_ON 0.975F
#define LEAST_CHANCE 0.01F
/* How far it looks ahead, in misses, and the bounds of that in bytes. */
#define HORIZON_MISSES 24
#define MIN_HORIZON_BYTES 8e6
#define MAX_HORIZON_BYTES 64e6
/* It is made again after this many units. */
#define REPLAN_UNITS 80

/* Windows */

/* What a unit saves if it is needed: its own transfer and its neighbours', as a multiple of its
 * size, and a share of a miss. Halving either loses a tenth. */
#define SERIAL_SIZE_GAIN 1.25
#define PARALLEL_SIZE_GAIN 1.0
#define MISS_SHARE 0.055
/* However quick the device, a miss takes this long, for planning and for waking threads. */
#define LEAST_MISS_S 0.5e-3
/* The chance that the most read unit has, whatever the forecast. */
#define POPULAR_CHANCE 0.1
/* What lying next to a needed unit adds, as a multiple of the size, and where that has faded. */
#define NEAR_GAIN 0.55
#define NEAR_MISSES 1.7
/* What a hole between two windows costs if it is needed, in accesses. */
#define HOLE_ACCESSES 1.5
/* How far a window may grow to each side. */
#define REACH_BYTES 6e6
/* The share of an episode's window that has to be expected. Below this, its gaps cost more than
 * the first copies would. */
#define EPISODE_YIELD 0.55
/* A fetch cannot be interrupted, so this bounds what a guess can cost a waiting reader. */
#define FETCH_MISSES 0.25
#define MIN_FETCH_BYTES (256 * 1024)
/* How many earlier fetches of its window a reader waits for, to save a seek back. */
#define LEAD_UP_FETCHES 16
/* And how many that end another window of its own, for the same reason. */
#define FINISHING_FETCHES 4
/* Where streams take turns at a disk, so many later fetches of a window go with the needed one.
 * Fitted on real mounts, with four city walks at once. */
#define CROWDED_FETCHES 16
/* A stream is alone again after so many waits with no other's in between. */
#define CROWDED_WAITS 8

/* The opening */

/* It is fetched when a stream has read so many units, so that a glance at a file does not pay for
 * it. */
#define OPENING_UNITS 8
/* Its bound: in misses on a disk that seeks, in bytes on a quick one, and as a share of `cache`. */
#define OPENING_MISSES 88
#define QUICK_OPENING_BYTES 64e6
#define OPENING_CACHE_SHARE (1.0 / 3)

/* Guesses */

#define GUESS_CHANCE 0.2F
#define LOOKUP_CHANCE 0.3F
/* Below this chance, a unit in a window was only taken along. */
#define EXPECTED_CHANCE 0.3F
/* What a guess has to save, in accesses. A small one is better left until it has grown. */
#define GUESS_ACCESSES 1.6
#define MAX_REFUSALS 16
/* A stream pays for its guesses from a credit, and earns a multiple of each byte that it uses. */
#define FIRST_CREDIT_BYTES 128e6
#define MAX_CREDIT_BYTES 128e6
#define CREDIT_FOR_A_HIT 4.0
#define CREDIT_FOR_A_MISS 1.5

/* Reading around */

/* The first block size, in misses, and the evidence that it takes to halve or double it. */
#define FIRST_BLOCK_MISSES 0.5
#define BLOCK_PRIOR_MISSES 2.0
#define BLOCK_MEMORY 0.998F
/* Bytes read around also hold up the guesses. */
#define BLOCK_BYTE_PRICE 2.0

/* Pushing, fitted on real mounts with the city alone */

/* Of the opening, one stretch in so many is not pushed, so that its use is still recorded. */
#define WATCHED_ONE_IN 16
/* The context lacks most pushed units, so this many reach back far enough. */
#define PUSHED_CONTEXT_UNITS 256
#define PUSH_CHANCE 0.3F
/* A group ends when it has so many units or bytes, at the first unit that has this share of the
 * forecast's best chance. */
#define GROUP_UNITS 32
#define GROUP_BYTES (MIN_HORIZON_BYTES / 4)
#define TRIPWIRE_SHARE 0.6F
/* Groups may have more units while the forecast holds. Any other read takes back half a trip. */
#define GROWTH_FOR_A_TRIP 0.2
#define MAX_GROWTH 8
/* After so many units without a tripwire, all of a stream's reads are arriving again. */
#define BLIND_UNITS 64
/* Each byte that is read earns trust, unless it was missed among pushed ones. So pushing pauses
 * where more than a quarter is new, and that is recorded. */
#define MAX_TRUST_BYTES 64e6
#define DISTRUST_FOR_A_MISS 3.0

/* What an operator could do next. It goes by the stats alone, and names no file. */
#include "fs/base/figures.h"
#include "fs/control/actions.h"
#include "fs/options/options.h"

/* Less than these is not worth a person's time. */
#define NOTABLE_S 1.0
#define NOTABLE_BYTES 64e6
#define NOTABLE_GAIN 0.05

__attribute__((format(printf, 2, 3))) static void advise(json_t *advice, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	json_array_append_new(advice, json_vsprintf(format, arguments));
	va_end(arguments);
}

static void advise_on_faults(json_t *advice, const json_t *stats)
{
	const json_t *disk;
	size_t index;

	if (is_true_at(stats, "dataset_away"))
		advise(advice, "mount the dataset's filesystem: huddlefs is waiting for it");
	json_array_foreach(value_at(stats, "store.disks"), index, disk)
		if (strcmp(text_at(disk, "health"), "ok") != 0)
			advise(advice, "see to store disk %zu, which is %s", index + 1,
			       text_at(disk, "health"));
	if (is_true_at(stats, "validation.needs_trust"))
		advise(advice, TRUST_ADVICE);
	if (is_true_at(stats, "state_on_share"))
		advise(advice, REMOTE_STATE_ADVICE);
}

static void advise_on_room(json_t *advice, const json_t *stats)
{
	double disk_bytes = number_at(stats, "store.disk_room_bytes");
	struct words missed = size_at(stats, "reads.missed.no_room_bytes");

	if (number_at(stats, "reads.missed.no_room_bytes") <= 0)
		return;
	/* Free space moves, and a tenth more room would change little. */
	if (disk_bytes > 1.1 * number_at(stats, "settings.max_size"))
		advise(advice,
		       "raise max_size: %s had no room, and the disks have %s for the store",
		       missed.text, size_words(disk_bytes).text);
	else
		advise(advice,
		       "free space on the store's disk, or add one with -o store=: %s had no room",
		       missed.text);
}

static void advise_on_layout(json_t *advice, const json_t *stats)
{
	double bound = number_at(stats, "settings.redundancy"), gain_within = 0;
	const json_t *row, *better = NULL;
	size_t index;

	if (is_true_at(stats, "paused"))
		advise(advice, "nothing is learnt while paused; 'huddlectl resume' goes on");
	else if (is_true_at(stats, "optimizer.owed"))
		advise(advice, "optimizing is owed, and goes on by itself; 'huddlectl optimize' "
			       "finishes it now");
	else if (number_at(stats, "settings.interval") <= 0 &&
		 number_at(stats, "generation") <= 0 &&
		 number_at(stats, "optimizer.last_at") <= 0 &&
		 number_at(stats, "recorded.requirements") > 0)
		advise(advice,
		       "run 'huddlectl optimize': with interval=0 no layout is made unasked");
	if (number_at(stats, "limits.unconsidered_visits") > 0)
		advise(advice,
		       "raise optimizer_memory, so that the layout is made from all the history");
	json_array_foreach(value_at(stats, "preview"), index, row) {
		if (number_at(row, "redundancy") <= bound)
			gain_within = MAX(gain_within, number_at(row, "gain"));
		else if (number_at(row, "gain") >=
			 NOTABLE_GAIN + (better ? number_at(better, "gain") : gain_within))
			better = row;
	}
	if (better && number_at(better, "store_bytes") <= number_at(stats, "store.disk_room_bytes"))
		advise(advice,
		       "set redundancy=%g: by the model it saves %.0f%% of the waiting instead of "
		       "%.0f%%, with a store of %s",
		       number_at(better, "redundancy"), 100 * number_at(better, "gain"),
		       100 * gain_within, size_at(better, "store_bytes").text);
}

static void advise_on_reading(json_t *advice, const json_t *stats)
{
	double read_bytes =
		number_at(stats, "reads.store_bytes") + number_at(stats, "reads.dataset_bytes");
	double new_bytes = number_at(stats, "reads.missed.new_bytes");

	if (number_at(stats, "waiting.saved_seconds") < -NOTABLE_S)
		advise(advice, "compare with a run on the bare dataset: data that is cached, or "
			       "never read again, is quicker there");
	if (is_true_at(stats, "dataset_device.kept") && new_bytes > read_bytes / 2 &&
	    number_at(stats, "waiting.seconds") > NOTABLE_S)
		advise(advice,
		       "run 'huddlectl warm' on a job's folders beforehand: %.0f%% of what was "
		       "read had no copy yet",
		       100 * new_bytes / read_bytes);
	if (number_at(stats, "reads.filled_bytes") > MAX(read_bytes, NOTABLE_BYTES))
		advise(advice,
		       "set fill=0 if the link is paid by the byte: filling took %s, and programs "
		       "read %s",
		       size_at(stats, "reads.filled_bytes").text, size_words(read_bytes).text);
}

json_t *advice_from(const json_t *stats)
{
	json_t *advice = json_array();

	advise_on_faults(advice, stats);
	advise_on_room(advice, stats);
	advise_on_layout(advice, stats);
	advise_on_reading(advice, stats);
	return advice;
}

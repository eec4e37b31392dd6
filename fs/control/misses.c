#include "fs/control/misses.h"

const struct miss_words miss_words[MISS_CAUSES] = {
	[MISS_NEW] = { "new_bytes", "had no copy yet" },
	[MISS_CHANGED] = { "changed_bytes", "had changed since they were copied" },
	[MISS_SCAN] = { "scan_bytes", "were read in a long scan" },
	[MISS_NO_ROOM] = { "no_room_bytes", "had no room in the store" },
	[MISS_FASTER] = { "faster_bytes", "came as fast from there" },
};

/* Why the dataset served, as the stats say it. */
#pragma once

#include "fs/serve/read/waiting.h"

struct miss_words {
	const char *key;  /* under reads.missed */
	const char *text; /* follows a size */
};

extern const struct miss_words miss_words[MISS_CAUSES];

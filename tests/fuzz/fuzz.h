/* A libFuzzer target gives every input to each of its parsers. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

#include "fs/base/failure.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Whether a parser took its input. A refusal has to come with one line that can be shown. */
static inline bool accepted(int error, const struct failure *why)
{
	g_assert(error <= 0);
	g_assert(!error || (*why->message && g_utf8_validate(why->message, -1, NULL) &&
			    !strpbrk(why->message, "\n\r\033")));
	return !error;
}

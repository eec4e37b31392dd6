/* The stats as text for people. */
#pragma once

#include <glib.h>
#include <jansson.h>
#include <stdint.h>

/* `stats` is what stats.json holds, and `now_s` the real time. */
GString *summary_render(const json_t *stats, int64_t now_s);

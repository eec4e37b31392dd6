/* The report's charts. Each appends a whole section to the page. */
#pragma once

#include <glib.h>
#include <jansson.h>

/* From layout.json. */
void chart_requirements(GString *page, const json_t *layout);
void chart_spans(GString *page, const json_t *layout);

/* From the "preview" of stats.json; without one it shows `why_missing`. */
void chart_gain(GString *page, const json_t *preview, double bound, const char *why_missing);

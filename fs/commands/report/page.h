/* Building blocks of the report's HTML and SVG. */
#pragma once

#include <glib.h>
#include <jansson.h>
#include <stdbool.h>

/* Appends markup. The arguments are not escaped: users' text goes through page_text(). */
__attribute__((format(printf, 2, 3))) void page_add(GString *page, const char *format, ...);

void page_text(GString *page, const char *text);

/* Opens a section, which the caller fills and closes. With `why_empty` it shows that instead,
 * closes the section, and returns false. */
bool page_section(GString *page, const char *title, const char *explanation, const char *why_empty);

/* The charts. Each appends a whole section. The first two are from layout.json. */
void chart_requirements(GString *page, const json_t *layout);
void chart_spans(GString *page, const json_t *layout);

/* From the "preview" of stats.json; without one it shows `why_missing`. */
void chart_gain(GString *page, const json_t *preview, double bound, const char *why_missing);

/* Building blocks of the report's HTML and SVG. */
#pragma once

#include <glib.h>

/* Appends markup. The arguments are not escaped: users' text goes through page_text(). */
__attribute__((format(printf, 2, 3))) void page_add(GString *page, const char *format, ...);

void page_text(GString *page, const char *text);

/* Opens a section, which the caller closes. */
void page_section(GString *page, const char *title, const char *explanation);

/* In place of a chart that has no data. */
void page_note(GString *page, const char *text);

#include "fs/commands/report/page.h"

#include "fs/base/text.h"

void page_add(GString *page, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	g_string_append_vprintf(page, format, arguments);
	va_end(arguments);
}

void page_text(GString *page, const char *text)
{
	g_autofree char *printable = text_printable(text);
	g_autofree char *escaped = g_markup_escape_text(printable, -1);

	g_string_append(page, escaped);
}

void page_section(GString *page, const char *title, const char *explanation)
{
	page_add(page, "<section>\n<h2>%s</h2>\n<p>%s</p>\n", title, explanation);
}

void page_note(GString *page, const char *text)
{
	page_add(page, "<p class=\"note\">");
	page_text(page, text);
	page_add(page, "</p>\n");
}

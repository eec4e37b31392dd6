#include "fs/base/failure.h"

#include <glib.h>
#include <stdarg.h>

#include "fs/base/text.h"

static void describe(struct failure *why, const char *cause, const char *format, va_list arguments)
{
	if (!why)
		return;
	g_autofree char *message = g_strdup_vprintf(format, arguments);
	g_autofree char *whole = g_strjoin(": ", message, cause, NULL);
	g_autofree char *line = text_printable(whole);

	text_shorten(why->message, sizeof(why->message), line);
}

int fail(struct failure *why, int error, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	describe(why, NULL, format, arguments);
	va_end(arguments);
	return error;
}

int fail_errno(struct failure *why, int error, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	describe(why, g_strerror(-error), format, arguments);
	va_end(arguments);
	return error;
}

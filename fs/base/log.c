#include "fs/base/log.h"

#include <glib.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>

#include "fs/base/text.h"

static atomic_bool use_syslog;

void log_to_syslog(void)
{
	openlog("huddlefs", LOG_PID, LOG_DAEMON);
	use_syslog = true;
}

void log_line(int priority, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	g_autofree char *message = g_strdup_vprintf(format, arguments);
	va_end(arguments);
	g_autofree char *line = text_printable(message);

	if (use_syslog)
		syslog(priority, "%s", line);
	else
		fprintf(stderr, "huddlefs: %s\n", line);
}

/* The daemon's log: standard error, or syslog once it has left the terminal. Any thread. */
#pragma once

#include <syslog.h>

void log_to_syslog(void);

/* Writes one printable line. The priority is syslog's: LOG_ERR, LOG_WARNING or LOG_INFO. */
__attribute__((format(printf, 2, 3))) void log_line(int priority, const char *format, ...);

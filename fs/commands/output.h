/* Where huddlectl's results go. */
#pragma once

#include <glib.h>
#include <stdbool.h>

#include "fs/base/failure.h"

/* Writes to standard output for NULL or "-". A regular file is replaced whole or not at all. */
int output_write(const char *path, const GString *text, struct failure *why);

/* Whether it is a terminal that can move its cursor. */
bool is_terminal(int fd);

#pragma once

#include <glib.h>

/* Paths from another folder or in another encoding would import well and then do nothing. */
void warn_of_missing_files(const char *dataset, const GPtrArray *paths);

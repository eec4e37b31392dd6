#include "fs/commands/missing.h"

#include <errno.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/stat.h>

#include "fs/base/text.h"

enum { MAX_CHECKED_FILES = 100 };

void warn_of_missing_files(const char *dataset, const GPtrArray *paths)
{
	uint32_t count = MIN(paths->len, MAX_CHECKED_FILES), missing = 0;
	g_autofree char *example = NULL;

	for (uint32_t i = 0; i < count; i++) {
		g_autofree char *path = g_build_filename(dataset, paths->pdata[i], NULL);
		struct stat status;

		if (lstat(path, &status) && errno == ENOENT && !missing++)
			example = text_printable(paths->pdata[i]);
	}
	if (missing)
		fprintf(stderr,
			"huddlectl: warning: the dataset lacks %u of the %s%u files named, such as "
			"'%s'\n",
			missing, count < paths->len ? "first " : "", count, example);
}

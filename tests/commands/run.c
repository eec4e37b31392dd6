#include "tests/commands/run.h"

#include <unistd.h>

struct outcome last_run;
static char *scratch;

void scratch_enter(void)
{
	scratch = g_dir_make_tmp("huddlectl-test-XXXXXX", NULL);
	cr_assert(scratch && !chdir(scratch));
}

void scratch_leave(void)
{
	shell("rm -rf '%s'", scratch);
}

int shell(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	g_autofree char *command = g_strdup_vprintf(format, arguments);
	va_end(arguments);
	g_autofree char *path = g_strconcat("PATH=" BUILD_DIR ":", g_getenv("PATH"), NULL);

	last_run = run_program("env", path, "timeout", "60", "bash", "-c", command);
	return last_run.status;
}

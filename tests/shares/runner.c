/* usage: share-tests [--filter PATTERN]
 *
 * Runs each test whose suite/name matches the extended glob, in a process of its own. */
#include <fnmatch.h>
#include <glib.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/shares/criterion/criterion.h"

enum { TIME_LIMIT_S = 180 };

struct test {
	const char *name;
	void (*run)(void);
};

static GArray *tests;

void runner_add(const char *name, void (*test)(void))
{
	if (!tests)
		tests = g_array_new(FALSE, FALSE, sizeof(struct test));
	g_array_append_vals(tests, &(struct test){ name, test }, 1);
}

void runner_report(bool is_failure, const char *file, int line, const char *what,
		   const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	g_autofree char *message = g_strdup_vprintf(format, arguments);
	va_end(arguments);
	fprintf(stderr, "%s:%d: %s %s\n", file, line, what, message);
	if (is_failure)
		_exit(EXIT_FAILURE);
}

static bool passes(const struct test *test)
{
	int64_t began_us = g_get_monotonic_time();
	pid_t child = fork();
	int status = -1;

	if (!child) {
		alarm(TIME_LIMIT_S);
		test->run();
		_exit(EXIT_SUCCESS);
	}
	waitpid(child, &status, 0);
	fprintf(stderr, "[%s] %s (%.1f s) %s\n", status ? "FAIL" : "pass", test->name,
		(double)(g_get_monotonic_time() - began_us) / 1e6,
		WIFSIGNALED(status) ? g_strsignal(WTERMSIG(status)) : "");
	return !status;
}

int main(int argc, char **argv)
{
	unsigned passed = 0, failed = 0;

	if (argc != 1 && (argc != 3 || !g_str_equal(argv[1], "--filter"))) {
		fputs("usage: share-tests [--filter PATTERN]\n", stderr);
		return 2;
	}
	for (unsigned i = 0; i < tests->len; i++) {
		const struct test *test = &g_array_index(tests, struct test, i);

		if (argc == 1 || !fnmatch(argv[2], test->name, FNM_EXTMATCH))
			++*(passes(test) ? &passed : &failed);
	}
	printf("%u passed, %u failed\n", passed, failed);
	return failed || !passed;
}

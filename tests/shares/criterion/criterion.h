/* What the tests that run on shares use of Criterion, over runner.c. Criterion itself cannot start
 * in User-mode Linux, since it maps its arena above the top of that kernel's address space. */
#pragma once

#include <stdbool.h>
#include <string.h>

void runner_add(const char *name, void (*test)(void));

/* `format` is empty, or a message's. A failure ends the test's process. */
void runner_report(bool is_failure, const char *file, int line, const char *what,
		   const char *format, ...);

/* Each test has the runner's time limit, unless it sets an alarm of its own. */
#define TestSuite(suite, ...) struct suite##_suite

#define Test(suite, name)                                                   \
	static void suite##_##name(void);                                   \
	__attribute__((constructor)) static void add_##suite##_##name(void) \
	{                                                                   \
		runner_add(#suite "/" #name, suite##_##name);               \
	}                                                                   \
	static void suite##_##name(void)

#define cr_assert(condition, ...) \
	((condition) ? (void)0    \
		     : runner_report(true, __FILE__, __LINE__, #condition, "" __VA_ARGS__))

#define cr_assert_fail(...) cr_assert(false, __VA_ARGS__)
#define cr_assert_not(value, ...) cr_assert(!(value), __VA_ARGS__)
#define cr_assert_null(value, ...) cr_assert(!(value), __VA_ARGS__)
#define cr_assert_eq(a, b, ...) cr_assert((a) == (b), __VA_ARGS__)
#define cr_assert_neq(a, b, ...) cr_assert((a) != (b), __VA_ARGS__)
#define cr_assert_lt(a, b, ...) cr_assert((a) < (b), __VA_ARGS__)
#define cr_assert_leq(a, b, ...) cr_assert((a) <= (b), __VA_ARGS__)
#define cr_assert_gt(a, b, ...) cr_assert((a) > (b), __VA_ARGS__)
#define cr_assert_geq(a, b, ...) cr_assert((a) >= (b), __VA_ARGS__)
#define cr_assert_str_eq(a, b, ...) cr_assert(!strcmp(a, b), __VA_ARGS__)
#define cr_assert_arr_eq(a, b, size, ...) cr_assert(!memcmp(a, b, size), __VA_ARGS__)

#define cr_log_info(...) runner_report(false, __FILE__, __LINE__, "note", __VA_ARGS__)

/* The guest has all that a test can need. */
#define cr_skip_test cr_assert_fail

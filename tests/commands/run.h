/* Runs shell commands in a scratch folder, with the built programs first on PATH. */
#pragma once

#include "tests/support/files.h"
#include "tests/support/process.h"
#include "tests/support/text.h"

/* For a suite's .init and .fini: makes the folder and enters it, and removes it. */
void scratch_enter(void);
void scratch_leave(void);

/* What the last command did. */
extern struct outcome last_run;

/* Returns last_run.status. */
__attribute__((format(printf, 1, 2))) int shell(const char *format, ...);

#define assert_succeeds(...) cr_assert_eq(shell(__VA_ARGS__), 0, "%s", last_run.errors)

/* Fails with this status and message, and prints no result. */
#define assert_refused(expected_status, message, ...)                                     \
	do {                                                                              \
		cr_assert_eq(shell(__VA_ARGS__), expected_status, "%s", last_run.errors); \
		assert_contains(last_run.errors, message);                                \
		cr_assert_str_empty(last_run.output);                                     \
	} while (0)

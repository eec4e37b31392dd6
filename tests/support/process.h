/* Other processes, for tests. */
#pragma once

#include <glib.h>
#include <sys/types.h>

/* An ordinary user whom every system knows by name, as fusermount3 requires. */
#define NOBODY 65534

#define WORDS(...) ((const char *const[]){ __VA_ARGS__, NULL })

/* Zero in any field leaves that as the test has it. */
struct launch {
	char **environment;
	uid_t user; /* also the group */
	unsigned descriptor_limit;
};

/* The texts last until the test ends. */
struct outcome {
	int status; /* the exit code, or 128 + the signal */
	const char *output;
	const char *errors;
};

/* Runs a program, which is looked for in PATH, to its end. */
struct outcome launch(const struct launch *how, const char *const *words);

#define run_program(...) launch(&(struct launch){ 0 }, WORDS(__VA_ARGS__))
#define run_as(id, ...) launch(&(struct launch){ .user = (id) }, WORDS(__VA_ARGS__))

/* Fails the test unless the program succeeds. Gives its output. */
#define must_run(...) output_of(run_program(__VA_ARGS__))
const char *output_of(struct outcome outcome);

/* fork(2), for a child that is killed if the test ends first. */
pid_t fork_child(void);

/* Leaves root for good: for a forked child. */
void become_user(uid_t user);

/* Waits for a child and gives what struct outcome calls its status. */
int await_exit(pid_t child);

/* The pid_t of each of our children that runs this program, or did. */
GArray *children_named(const char *name);

/* Lets a test that is quick by default be run at full size. */
long number_from_environment(const char *variable, long otherwise);

#include "tests/support/process.h"

#include <grp.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include "tests/support/files.h"

pid_t fork_child(void)
{
	pid_t child = must(fork());

	if (!child)
		prctl(PR_SET_PDEATHSIG, SIGKILL);
	return child;
}

void become_user(uid_t user)
{
	if (setgroups(0, NULL) || setgid(user) || setuid(user))
		_exit(126);
}

static void set_up_child(void *context)
{
	const struct launch *how = context;

	if (how->descriptor_limit)
		setrlimit(RLIMIT_NOFILE,
			  &(struct rlimit){ how->descriptor_limit, how->descriptor_limit });
	if (how->user)
		become_user(how->user);
}

static int exit_code(int status)
{
	return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

struct outcome launch(const struct launch *how, const char *const *words)
{
	g_autofree char *output = NULL, *errors = NULL;
	GError *error = NULL;
	int status;

	if (!g_spawn_sync(NULL, (char **)words, how->environment, G_SPAWN_SEARCH_PATH, set_up_child,
			  (void *)how, &output, &errors, &status, &error))
		cr_assert_fail("%s", error->message);
	return (struct outcome){ exit_code(status), g_intern_string(output),
				 g_intern_string(errors) };
}

const char *output_of(struct outcome outcome)
{
	cr_assert_eq(outcome.status, 0, "a program exited with %d: %s%s", outcome.status,
		     outcome.errors, outcome.output);
	return outcome.output;
}

int await_exit(pid_t child)
{
	int status;

	must(waitpid(child, &status, 0));
	return exit_code(status);
}

GArray *children_named(const char *name)
{
	g_autofree char *tag = g_strdup_printf(" (%s) ", name);
	g_autoptr(GDir) processes = g_dir_open("/proc", 0, NULL);
	GArray *children = g_array_new(false, false, sizeof(pid_t));

	for (const char *entry; (entry = g_dir_read_name(processes));) {
		pid_t process = (pid_t)strtol(entry, NULL, 10);
		g_autofree char *path = g_strdup_printf("/proc/%d/stat", process);
		g_autofree char *line = NULL;
		siginfo_t ignored;

		/* Asking after a process fails unless it is a child. */
		if (process &&
		    !waitid(P_PID, (id_t)process, &ignored, WEXITED | WNOHANG | WNOWAIT) &&
		    g_file_get_contents(path, &line, NULL, NULL) && strstr(line, tag))
			g_array_append_val(children, process);
	}
	return children;
}

long number_from_environment(const char *variable, long otherwise)
{
	const char *text = getenv(variable);
	gint64 number = otherwise;

	cr_assert(!text || g_ascii_string_to_signed(text, 10, 0, G_MAXINT, &number, NULL),
		  "%s=%s is not a number", variable, text);
	return number;
}

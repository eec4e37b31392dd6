#include "tests/support/jobs.h"

#include <signal.h>
#include <sys/wait.h>

struct rig *job_rig_new(void)
{
	if (!geteuid())
		enter_own_namespace();
	return rig_new();
}

void job_rig_finish(struct rig **pointer)
{
	if (!(*pointer)->daemon)
		run_script(*pointer, "ctl stop");
	await_daemon(*pointer);
	rig_finish(pointer);
}

const char *huddlectl_of(struct rig *rig)
{
	g_autofree char *folder = g_path_get_dirname(rig->program);
	const char *path = rig_text(rig, "%s/huddlectl", folder);

	if (access(path, X_OK))
		must_run("cp", (HUDDLECTL), path);
	return path;
}

struct outcome run_script(struct rig *rig, const char *script)
{
	const char *whole = rig_text(rig,
				     "export huddlectl=$1 dataset=$2 state=$3 root=$4\n"
				     "ctl() { command=$1; shift; \"$huddlectl\" $command -o "
				     "state=$state $dataset \"$@\"; }\n"
				     "job() { ctl run -- \"$@\"; }\n"
				     "export await='await() { i=0; until [ -e $root/$1 ]; do [ "
				     "$((i += 1)) -lt 1500 ] || exit 99;"
				     " sleep 0.02; done; }'\n"
				     "eval \"$await\"\n%s",
				     script);

	return launch(&rig->launch, WORDS("sh", "-ec", whole, "sh", huddlectl_of(rig), rig->dataset,
					  rig->state, rig->root));
}

/* They are our children, as in rig_new(). A daemon's lock goes some time before its process does.
 */
void await_daemon(struct rig *rig)
{
	g_autoptr(GArray) daemons = children_named("huddlefs");

	for (unsigned i = 0; i < daemons->len; i++) {
		pid_t daemon = g_array_index(daemons, pid_t, i);
		int status = 0;

		cr_assert(daemon == rig->daemon ||
				  within(40, must(waitpid(daemon, &status, WNOHANG))),
			  "the daemon stays");
		cr_assert(!status || WTERMSIG(status) == SIGKILL,
			  "the daemon ended with wait status %#x", status);
	}
	cr_assert(rig->daemon || !state_is_locked(rig), "the daemon is not the test's child");
}

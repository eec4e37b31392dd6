#include "tests/support/jobs.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"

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

bool state_is_locked(struct rig *rig)
{
	auto_fd fd = open(in_state(rig, "lock"), O_RDONLY | O_CLOEXEC);

	return fd >= 0 && lock_patiently(fd, 0);
}

void await_daemon(struct rig *rig)
{
	cr_assert(within(40, !state_is_locked(rig)), "the daemon stays");
}

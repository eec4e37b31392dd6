/* huddlectl on a rig's dataset and state, and the daemon that jobs share. */
#pragma once

#include "tests/support/rig.h"

/* A rig in a namespace of its own, since a job's namespace holds on to all mounts. Before it is
 * finished, the daemon of its state is stopped. */
struct rig *job_rig_new(void);
void job_rig_finish(struct rig **pointer);

#define auto_job_rig __attribute__((cleanup(job_rig_finish))) struct rig *

/* An ordinary user may not be able to reach the build's. */
const char *huddlectl_of(struct rig *rig);

/* Runs a script for sh, as the rig's user. It has $dataset, $state and $root, and these functions:
 *
 *	ctl COMMAND WORD...	huddlectl COMMAND on the dataset and its state
 *	job WORD...		ctl run -- WORD...
 *	await FILE		waits for $root/FILE to exist; `eval "$await"` defines it in a job
 */
struct outcome run_script(struct rig *rig, const char *script);

/* Waits for every daemon that a job or a command has started to end by itself. Each must exit
 * cleanly, or have been killed. */
void await_daemon(struct rig *rig);

/* What `huddlectl run` and the daemon that it starts agree on. */
#pragma once

/* Set for a daemon that belongs to a job. A scheduler ends a job by signalling all its processes,
 * and the job may still have files to save, so such a daemon ends only when it is unmounted.
 * Its standard input is a pipe that only `run` writes to, and its guard unmounts when that closes.
 */
#define JOB_VARIABLE "HUDDLEFS_JOB"

enum {
	/* The daemon's descriptor of a socket to a process outside the job's user namespace, which
	 * sees real groups. Each request has a file's descriptor, as in fs/base/descriptors.h. Its
	 * number is a group to give to the file, or the next value. The answer is the file's group
	 * then, or a negative errno. */
	JOB_SOCKET_FD = 3,
	JOB_TELL_GROUP = -1,
};

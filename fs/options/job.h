/* What huddlectl and the daemon that jobs share agree on.
 *
 * That daemon mounts the dataset in a mount namespace of its own, so no other program ever comes
 * upon the mount, and none is left behind. It listens at STATE/socket. A client that joins gets a
 * clone of the mount, and attaches that over the dataset in a namespace of the job's own.
 *
 * With it comes a *marker*, an empty tmpfs, which the client attaches at STATE/job. The kernel ends
 * that filesystem when the last process of the job has gone, and so tells the daemon. The daemon
 * leaves once it has no client, no marker, and no optimizing that is owed. */
#pragma once

#include "fs/options/invocation.h"

/* Set for such a daemon, to one of the next two. Its standard input is its first client's socket.
 */
#define JOB_VARIABLE "HUDDLEFS_JOB"
#define JOB_FOR_ALL_USERS "all"
#define JOB_FOR_ONE_USER "one" /* it is in a user namespace */

/* In the state folder. Clients take turns by locking the last. */
#define JOB_SOCKET_NAME "socket"
#define JOB_MARKER_NAME "job"
#define JOB_TURN_NAME "turn"

/* The daemon begins by sending its terms. All else is as in fs/base/descriptors.h, and any answer
 * may be a negative errno: -EAGAIN if the daemon is leaving. */
enum job_request {
	JOB_JOIN,  /* Two answers, with the marker and the mount. JOB_END may follow. */
	JOB_VISIT, /* The same for a command, which starts no work. */
	JOB_END,   /* What was read is saved. The answer is whether the daemon stays. */
	/* The answer is the number of jobs. If that is 0, the daemon leaves: */
	JOB_MAKE_WAY,
	JOB_STOP, /* and otherwise it does with the last of them. */
};

struct job_terms {
	uint64_t view; /* a hash of the dataset as it is mounted, the user, and the restrictions */
	uint64_t options; /* a hash of all options, the user's groups, and the version */
	int64_t metadata_ttl_ns;
	uint32_t is_immutable, trusts_mtime;
};

/* The folder at the dataset's path. */
struct job_root {
	uint64_t identity;
	int64_t ctime_ns;
};

/* Call it before mounting there. */
struct job_root job_identify_root(const char *dataset);
/* For a located invocation. */
struct job_terms job_terms_of(const struct invocation *invocation, struct job_root root);
/* Whether a mount shows a job the same files as one of its own would, and none that is older. */
bool job_terms_admit(const struct job_terms *mount, const struct job_terms *job);

/* Returns a listening socket. The caller must hold the state's lock. */
int job_listen(const char *state);
/* Returns a socket, and the daemon's terms. It waits for one that is leaving, and fails with -ESRCH
 * if there is none. */
int job_connect(const char *state, struct job_terms *terms);
int job_receive_terms(int socket_fd, struct job_terms *terms);
/* Sends JOB_MAKE_WAY or JOB_STOP. Returns 0 once there is no daemon, or else the number of its
 * jobs.
 */
int job_dismiss(const char *state, enum job_request request);

enum {
	/* In a user namespace: the daemon's descriptor of a socket to a process outside, which sees
	 * real groups and answers with job_tell_or_set_group(). */
	JOB_GROUPS_FD = 3,
	JOB_TELL_GROUP = -1,
};

/* Gives a file a group, unless that is JOB_TELL_GROUP. Returns its group then, or a negative errno.
 */
int64_t job_tell_or_set_group(int fd, int64_t group);

/* A *lease* is the use of a dataset's mount by one job or command. The mount is one that the
 * machine has already, or else that of the daemon of fs/options/job.h, which is started if need be.
 */
#pragma once

#include <glib.h>

#include "fs/commands/usage.h"
#include "fs/options/invocation.h"

struct lease {
	GPtrArray *option_lists; /* as given to -o */
	struct invocation invocation;
	bool names_state;

	char *point;  /* where the machine has the mount, or NULL */
	int mount_fd; /* its top folder */
	/* With the daemon for jobs, and otherwise -1: */
	int socket_fd, marker_fd;
	bool is_founder; /* the daemon was started for this lease */
};

struct lease lease_new(void);
void lease_clear(struct lease *lease);
#define auto_lease __attribute__((cleanup(lease_clear))) struct lease

/* Finds the dataset and its state, by the option lists. Exits with EXIT_USAGE if one is wrong. */
int lease_locate(struct lease *lease, const char *dataset, struct failure *why);

/* Takes the lease for a job. It may fork, so call it before any thread starts. */
int lease_take(struct lease *lease, struct failure *why);

/* Makes the dataset's path lead into the mount, for this process and its children. They keep the
 * daemon for as long as any of them lives. */
int lease_attach(const struct lease *lease, struct failure *why);

/* Ends a job's lease. It returns when what the job has read is saved and, unless the daemon stays,
 * when that has exited; or else after two seconds. */
void lease_end(struct lease *lease);

/* Returns once the state of a located lease has no daemon. Fails if jobs keep that, or if it is an
 * ordinary mount's. */
int lease_stop_daemon(const struct lease *lease, struct failure *why);

/* What a command that takes a mount point can do with a dataset that is not mounted. */
enum unmounted_use {
	USE_STATE,   /* only if that exists, since the operand is otherwise more likely a slip */
	BEGIN_STATE, /* it also makes one */
	USE_DAEMON,  /* as the first, but its effect ends with the daemon, which the user is told */
};

/* As usage_parse(), for such a command. It adds the mount options, and the first operand that it
 * returns is a mount point for as long as the process lives. Exits if it cannot mount. */
char **lease_parse(const struct usage *usage, enum unmounted_use use, int argc, char **argv);

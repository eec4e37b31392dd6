/* A real mount for a test: a scratch dataset, and huddlefs daemonized as users run it.
 *
 *	Test(area, promise)
 *	{
 *		auto_rig rig = rig_new();
 *
 *		file_fill(in_dataset(rig, "a"), 1 << 20, 1);
 *		rig_mount(rig, "redundancy=1.5");
 *		assert_same_bytes(in_mount(rig, "a"), in_dataset(rig, "a"));
 *	}
 *
 * At the end of its scope the rig unmounts, and fails the test if the daemon crashed or a sanitizer
 * spoke. If the test dies first, another process clears up. Only for the test's own thread. */
#pragma once

#include <criterion/criterion.h>
#include <glib.h>
#include <jansson.h>
#include <stdbool.h>
#include <sys/types.h>
#include <unistd.h>

#include "tests/support/files.h"
#include "tests/support/process.h"

#define HUDDLEFS BUILD_DIR "/huddlefs"
#define HUDDLECTL BUILD_DIR "/huddlectl"

struct rig {
	/* A test may point any of these but the first elsewhere before it mounts. */
	const char *root;	/* the scratch folder, which holds the others */
	const char *dataset;	/* exists, and is empty */
	const char *mountpoint; /* likewise */
	const char *server;	/* the dataset with no client in between; see rig_new() */
	const char *state;	/* does not exist yet */
	const char *options;	/* for every mount, before its own; may be NULL */
	struct launch launch;	/* how huddlefs is started */

	pid_t daemon; /* 0 while there is none */

	const char *program;
	GStringChunk *strings;
	struct janitor *janitor;
};

/* Skips the test where FUSE cannot be used; with CI=true that is a failure. Under
 * tests/shares/serve, the dataset is a real share of the folder `server`. Otherwise the two are the
 * same. */
struct rig *rig_new(void);

/* With its caches, a bare SMB client misses changes on the server. */
void rig_stop_smb_caching(struct rig *rig);
void rig_finish(struct rig **pointer);

#define auto_rig __attribute__((cleanup(rig_finish))) struct rig *

/* An .init in place of any .timeout: Criterion's runner leaks if those of tests side by side
 * differ. It is for long tests, and for long searches: the optimizer gives way to all other tests.
 */
static inline void allow_long_run(void)
{
	alarm(900);
}

/* "nfs3", "nfs4" or "smb" under tests/shares/serve, and otherwise NULL. */
static inline const char *share_kind(void)
{
	return g_getenv("HUDDLEFS_TEST_SHARE");
}

static inline bool share_is_smb(void)
{
	return !g_strcmp0(share_kind(), "smb");
}

/* Skips the test, in the same way, unless it runs as root. */
void require_root(void);

/* Strings and paths that last as long as the rig. */
__attribute__((format(printf, 2, 3))) const char *rig_text(struct rig *rig, const char *format,
							   ...);

#define in_scratch(rig, ...) rig_text(rig, "%s/%s", (rig)->root, rig_text(rig, __VA_ARGS__))
#define in_dataset(rig, ...) rig_text(rig, "%s/%s", (rig)->dataset, rig_text(rig, __VA_ARGS__))
#define in_mount(rig, ...) rig_text(rig, "%s/%s", (rig)->mountpoint, rig_text(rig, __VA_ARGS__))
#define in_state(rig, ...) rig_text(rig, "%s/%s", (rig)->state, rig_text(rig, __VA_ARGS__))

/* For later mounts. NULL removes the variable. */
void rig_setenv(struct rig *rig, const char *name, const char *value);

/* Moves the test into a mount namespace that has no other test's mounts. It needs root. */
void enter_own_namespace(void);

/* Has later mounts made by an ordinary user, who is given the rig's folders. It needs root, and
 * moves the test into a mount namespace of its own if /dev/fuse is not open to users. */
void rig_use_user(struct rig *rig, uid_t user);

/* `options` may be NULL. They come after "state=STATE,interval=0", and so can override those. */
void rig_mount(struct rig *rig, const char *options);

/* The same for a mount that may be refused. */
struct outcome rig_try_mount(struct rig *rig, const char *options);

/* The same with a whole command line of the test's own, which ends with NULL. */
struct outcome rig_try_program(struct rig *rig, const char *const *words);

/* Returns when the daemon has saved everything and exited cleanly. */
void rig_unmount(struct rig *rig);
void rig_remount(struct rig *rig, const char *options);

/* Sends a signal, or none for 0, and waits for the daemon to end. Returns its wait status. A dead
 * mount that it leaves is removed, but fails the test if the daemon exited with 0. */
int rig_kill(struct rig *rig, int signal);

/* Stops the daemon, and returns when no thread of it can answer a request. */
void rig_freeze(struct rig *rig);
void rig_thaw(struct rig *rig);

bool rig_is_mounted(const struct rig *rig);
bool state_is_locked(struct rig *rig);

/* Writes to the control file. The first returns a negative errno where the second fails the
 * test. */
int rig_try_command(struct rig *rig, const char *command);
void rig_command(struct rig *rig, const char *command);

/* A new reference to stats.json, and one number from it, as in "store.disks.0.bytes". */
json_t *rig_stats(struct rig *rig);
double rig_stat(struct rig *rig, const char *dotted_path);

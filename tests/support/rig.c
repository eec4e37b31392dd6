#include "tests/support/rig.h"

#include <fcntl.h>
#include <glob.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "tests/support/janitor.h"

static void skip(const char *reason)
{
	if (!g_strcmp0(getenv("CI"), "true"))
		cr_assert_fail("cannot be skipped in CI: %s", reason);
	cr_skip_test("%s", reason);
}

void require_root(void)
{
	if (geteuid())
		skip("it needs root");
}

const char *rig_text(struct rig *rig, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	g_autofree char *text = g_strdup_vprintf(format, arguments);
	va_end(arguments);
	return g_string_chunk_insert(rig->strings, text);
}

void rig_setenv(struct rig *rig, const char *name, const char *value)
{
	char **before = rig->launch.environment;

	rig->launch.environment = value ? g_environ_setenv(before, name, value, true)
					: g_environ_unsetenv(before, name);
}

/* A daemon has no terminal. Options that the test's own caller has set come later, and win. */
static void collect_sanitizer_reports(struct rig *rig)
{
	static const char *const variables[] = { "ASAN_OPTIONS", "UBSAN_OPTIONS", "TSAN_OPTIONS" };

	for (size_t i = 0; i < G_N_ELEMENTS(variables); i++)
		rig_setenv(rig, variables[i],
			   rig_text(rig, "log_path=%s/sanitizer:halt_on_error=1:%s", rig->root,
				    getenv(variables[i]) ?: ""));
	rig_setenv(rig, "G_SLICE", "always-malloc");
}

static void assert_no_sanitizer_report(struct rig *rig)
{
	glob_t found;

	if (!glob(in_scratch(rig, "sanitizer.*"), 0, NULL, &found))
		cr_assert_fail("a sanitizer reported:\n%s", file_text(found.gl_pathv[0]));
}

/* The servers export $TMPDIR. A client of its own gives each test cold caches and its own counts.
 */
static void mount_smb(struct rig *rig, const char *options)
{
	must_run("mount", "-t", "cifs", "-o",
		 rig_text(rig, "user=root,pass=test,nosharesock,mfsymlinks,%s", options),
		 rig_text(rig, "//127.0.0.1/scratch%s", rig->server + strlen(g_get_tmp_dir())),
		 rig->dataset);
}

void rig_stop_smb_caching(struct rig *rig)
{
	if (!share_is_smb())
		return;
	must(umount(rig->dataset));
	mount_smb(rig, "cache=none,actimeo=0,nolease,nohandlecache");
}

static void mount_share(struct rig *rig)
{
	rig->server = in_scratch(rig, "served");
	must(mkdir(rig->server, 0755));
	const char *inside = rig->server + strlen(g_get_tmp_dir());

	if (share_is_smb())
		mount_smb(rig, "cache=strict");
	else if (g_str_equal(share_kind(), "nfs3"))
		must_run("mount", "-t", "nfs", "-o", "vers=3,nosharecache",
			 rig_text(rig, "127.0.0.1:%s", rig->server), rig->dataset);
	else
		must_run("mount", "-t", "nfs", "-o", "vers=4.2,nosharecache",
			 rig_text(rig, "127.0.0.1:%s", inside), rig->dataset);
}

struct rig *rig_new(void)
{
	if (access("/dev/fuse", R_OK | W_OK))
		skip("/dev/fuse cannot be used here");
	struct rig *rig = g_new0(struct rig, 1);
	g_autofree char *made = g_dir_make_tmp("huddlefs-test-XXXXXX", NULL);
	g_autofree char *root = made ? realpath(made, NULL) : NULL;

	cr_assert(root, "cannot make a scratch folder");
	rig->janitor = janitor_start(root);
	rig->strings = g_string_chunk_new(4096);
	rig->root = rig_text(rig, "%s", root);
	rig->dataset = in_scratch(rig, "dataset");
	rig->mountpoint = in_scratch(rig, "mount");
	rig->state = in_scratch(rig, "state");
	rig->program = HUDDLEFS;
	rig->launch.environment = g_get_environ();
	rig_setenv(rig, "XDG_CACHE_HOME", in_scratch(rig, "cache"));
	collect_sanitizer_reports(rig);
	umask(022);
	must(chmod(root, 0755));
	must(mkdir(rig->dataset, 0755));
	must(mkdir(rig->mountpoint, 0755));
	rig->server = rig->dataset;
	if (share_kind())
		mount_share(rig);
	/* The daemon becomes our child when its parent exits, so that we learn how it ends. */
	must(prctl(PR_SET_CHILD_SUBREAPER, 1));
	return rig;
}

bool state_is_locked(struct rig *rig)
{
	auto_fd fd = open(in_state(rig, "lock"), O_RDONLY | O_CLOEXEC);

	return fd >= 0 && lock_patiently(fd, 0);
}

void rig_finish(struct rig **pointer)
{
	struct rig *rig = *pointer;

	if (rig->daemon)
		rig_unmount(rig);
	cr_assert_not(state_is_locked(rig), "a daemon would outlive the test");
	assert_no_sanitizer_report(rig);
	janitor_finish(rig->janitor);
	g_strfreev(rig->launch.environment);
	g_string_chunk_free(rig->strings);
	g_free(rig);
}

void enter_own_namespace(void)
{
	if (unshare(CLONE_NEWNS))
		skip("it needs a mount namespace of its own");
	must(mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
	/* Our copies of other tests' mounts would keep their daemons alive. */
	g_auto(GStrv) copies = mounts_below("/", "fuse.huddlefs");

	for (size_t i = 0; copies[i]; i++)
		umount2(copies[i], MNT_DETACH);
}

/* Puts a node that users may open over /dev/fuse, where only this test sees it. */
static void open_fuse_to_users(struct rig *rig)
{
	const char *folder = in_scratch(rig, "dev"), *node = in_scratch(rig, "dev/fuse");
	struct stat device;

	must(stat("/dev/fuse", &device));
	if ((device.st_mode & 0666) == 0666)
		return;
	enter_own_namespace();
	must(mkdir(folder, 0755));
	must(mount("tmpfs", folder, "tmpfs", 0, NULL));
	must(mknod(node, S_IFCHR, device.st_rdev));
	must(chmod(node, 0666));
	must(mount(node, "/dev/fuse", NULL, MS_BIND, NULL));
	must(umount2(folder, MNT_DETACH));
}

void rig_use_user(struct rig *rig, uid_t user)
{
	require_root();
	open_fuse_to_users(rig);
	rig->launch.user = user;
	rig->program = in_scratch(rig, "huddlefs"); /* the build folder may be private */
	must_run("cp", HUDDLEFS, rig->program);
	must_run("chown", "-R", rig_text(rig, "%u:%u", user, user), rig->root);
}

struct outcome rig_try_program(struct rig *rig, const char *const *words)
{
	g_autoptr(GArray) before = children_named("huddlefs");
	struct outcome outcome = launch(&rig->launch, words);
	g_autoptr(GArray) after = children_named("huddlefs");

	for (unsigned i = 0; i < after->len; i++) {
		pid_t child = g_array_index(after, pid_t, i);
		bool known = false;

		for (unsigned j = 0; j < before->len; j++)
			known |= g_array_index(before, pid_t, j) == child;
		if (known)
			continue;
		janitor_watch(rig->janitor, child);
		cr_assert(!rig->daemon, "a second daemon was started on one rig");
		rig->daemon = child;
	}
	return outcome;
}

struct outcome rig_try_mount(struct rig *rig, const char *options)
{
	const char *list = rig_text(rig, "state=%s,interval=0,%s,%s", rig->state,
				    rig->options ?: "", options ?: "");

	return rig_try_program(rig, WORDS(rig->program, rig->dataset, rig->mountpoint, "-o", list));
}

void rig_mount(struct rig *rig, const char *options)
{
	struct outcome outcome = rig_try_mount(rig, options);

	assert_no_sanitizer_report(rig);
	cr_assert_eq(outcome.status, 0, "the mount failed: %s", outcome.errors);
	cr_assert(rig->daemon && rig_is_mounted(rig), "huddlefs returned 0 without a mount");
}

bool rig_is_mounted(const struct rig *rig)
{
	g_auto(GStrv) mounts = mounts_below(rig->mountpoint, "fuse.huddlefs");

	return mounts[0];
}

static int await_daemon(struct rig *rig)
{
	int status;

	cr_assert(within(30, waitpid(rig->daemon, &status, WNOHANG) > 0), "the daemon hangs");
	rig->daemon = 0;
	assert_no_sanitizer_report(rig);
	return status;
}

/* A mount namespace that anyone made meanwhile has a copy of the mount, which would keep the daemon
 * alive. Removing the mount point takes the copies with it. */
static void renew_mountpoint(const struct rig *rig)
{
	struct stat status;

	if (stat(rig->mountpoint, &status) || rmdir(rig->mountpoint))
		return;
	must(mkdir(rig->mountpoint, status.st_mode & ALLPERMS));
	must(chown(rig->mountpoint, status.st_uid, status.st_gid));
}

void rig_unmount(struct rig *rig)
{
	cr_assert(rig->daemon, "nothing is mounted");
	/* Lazily, so that a descriptor that the test left open shows as a daemon that hangs. */
	int error = unmount_lazily(rig->mountpoint);

	renew_mountpoint(rig);
	int status = await_daemon(rig);

	cr_assert_eq(status, 0, "the daemon ended with wait status %#x", status);
	cr_assert_eq(error, 0, "cannot unmount");
}

void rig_remount(struct rig *rig, const char *options)
{
	rig_unmount(rig);
	rig_mount(rig, options);
}

int rig_kill(struct rig *rig, int signal)
{
	cr_assert(rig->daemon, "nothing is mounted");
	must(kill(rig->daemon, signal));
	int status = await_daemon(rig);

	if (rig_is_mounted(rig)) {
		cr_assert_neq(status, 0, "the daemon exited cleanly and left a dead mount");
		cr_assert_eq(unmount_lazily(rig->mountpoint), 0);
	}
	return status;
}

/* The signal wakes one thread, and the others go on serving until that one has run. */
void rig_freeze(struct rig *rig)
{
	int status;

	must(kill(rig->daemon, SIGSTOP));
	must(waitpid(rig->daemon, &status, WUNTRACED));
	cr_assert(WIFSTOPPED(status), "the daemon ended with wait status %#x", status);
}

void rig_thaw(struct rig *rig)
{
	must(kill(rig->daemon, SIGCONT));
}

int rig_try_command(struct rig *rig, const char *command)
{
	const char *line = rig_text(rig, "%s\n", command);
	auto_fd fd = open(in_mount(rig, ".huddlefs/control"), O_WRONLY | O_TRUNC | O_CLOEXEC);

	return fd < 0 || write(fd, line, strlen(line)) < 0 ? -errno : 0;
}

void rig_command(struct rig *rig, const char *command)
{
	int error = rig_try_command(rig, command);

	if (error)
		cr_assert_fail("'%s' failed: %s\n%s", command, strerror(-error),
			       file_text(in_mount(rig, ".huddlefs/control")));
}

json_t *rig_stats(struct rig *rig)
{
	json_error_t error;
	json_t *stats = json_load_file(in_mount(rig, ".huddlefs/stats.json"), 0, &error);

	cr_assert(stats, "stats.json: %s", error.text);
	return stats;
}

double rig_stat(struct rig *rig, const char *dotted_path)
{
	g_auto(GStrv) keys = g_strsplit(dotted_path, ".", -1);
	json_auto_t *stats = rig_stats(rig);
	json_t *value = stats;

	for (size_t i = 0; keys[i]; i++)
		value = json_is_array(value) ? json_array_get(value, strtoul(keys[i], NULL, 10))
					     : json_object_get(value, keys[i]);
	cr_assert(json_is_number(value) || json_is_boolean(value), "the stats have no number at %s",
		  dotted_path);
	return json_is_boolean(value) ? json_is_true(value) : json_number_value(value);
}

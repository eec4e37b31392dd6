#include "fs/fuse/state/owners.h"

#include <fcntl.h>
#include <stdint.h>

#include "fs/base/cleanup.h"
#include "fs/base/descriptors.h"
#include "fs/options/job.h"

enum { REMEMBERED_NAMES = 64 };

struct owners {
	uid_t unmapped_user; /* -1 if every id has a meaning */
	gid_t unmapped_group;
	int job_fd;

	struct mutex lock; /* over the socket, and the rest */
	struct vacated {
		char *path;
		int64_t group; /* as it is outside the namespace */
	} vacated[REMEMBERED_NAMES];
};

/* The id that stands for all unmapped ones, if it is unmapped itself. */
static unsigned find_unmapped(const char *overflow_path, const char *map_path)
{
	g_autofree char *overflow = NULL, *map = NULL;

	if (!g_file_get_contents(overflow_path, &overflow, NULL, NULL) ||
	    !g_file_get_contents(map_path, &map, NULL, NULL))
		return -1U;
	uint64_t id = g_ascii_strtoull(overflow, NULL, 10);

	/* Each line has the first id inside, the first outside, and a count. */
	for (char *next = map; g_ascii_isdigit(next[strspn(next, " \n")]);) {
		uint64_t first = g_ascii_strtoull(next, &next, 10);

		g_ascii_strtoull(next, &next, 10);
		if (id - first < g_ascii_strtoull(next, &next, 10))
			return -1U;
	}
	return (unsigned)id;
}

struct owners *owners_new(int job_fd)
{
	struct owners *owners = g_new(struct owners, 1);

	*owners = (struct owners){
		.unmapped_user =
			find_unmapped("/proc/sys/kernel/overflowuid", "/proc/self/uid_map"),
		.unmapped_group =
			find_unmapped("/proc/sys/kernel/overflowgid", "/proc/self/gid_map"),
		.job_fd = job_fd,
	};
	return owners;
}

struct stat owners_show(const struct owners *owners, const struct stat *status)
{
	struct stat shown = *status;

	if (shown.st_uid == owners->unmapped_user)
		shown.st_uid = geteuid();
	if (shown.st_gid == owners->unmapped_group)
		shown.st_gid = getegid();
	return shown;
}

void owners_drop_stand_ins(const struct owners *owners, const struct stat *status, uid_t *user,
			   gid_t *group)
{
	if (status->st_uid == owners->unmapped_user && *user == geteuid())
		*user = (uid_t)-1;
	if (status->st_gid == owners->unmapped_group && *group == getegid())
		*group = (gid_t)-1;
}

static int64_t ask_outside(const struct owners *owners, int directory_fd, const char *name,
			   int64_t request)
{
	auto_fd fd = openat(directory_fd, name, O_PATH | O_NOFOLLOW | O_CLOEXEC);
	int64_t group = 0;

	if (fd >= 0 && owners->job_fd < 0)
		return job_tell_or_set_group(fd, request);
	return fd < 0 ? -errno : descriptors_ask(owners->job_fd, request, fd, &group) ?: group;
}

static struct vacated *slot_of(struct owners *owners, const char *path)
{
	return &owners->vacated[g_str_hash(path) % REMEMBERED_NAMES];
}

/* A job also takes a user's ordinary mount into its namespace. That daemon has no rights but the
 * user's own. */
static bool hides_group(const struct owners *owners, pid_t caller, gid_t group)
{
	g_autofree char *path = g_strdup_printf("/proc/%d/ns/user", caller);
	struct stat theirs, ours;

	return group == owners->unmapped_group ||
	       (geteuid() && group != getegid() && !stat(path, &theirs) &&
		!stat("/proc/self/ns/user", &ours) && theirs.st_ino != ours.st_ino);
}

void owners_note_leaving(struct owners *owners, pid_t caller, int directory_fd, const char *name,
			 const struct stat *status, const char *path)
{
	if (!path || !S_ISREG(status->st_mode) || !hides_group(owners, caller, status->st_gid))
		return;
	guard(&owners->lock);
	struct vacated *slot = slot_of(owners, path);

	g_free(slot->path);
	*slot = (struct vacated){ g_strdup(path),
				  ask_outside(owners, directory_fd, name, JOB_TELL_GROUP) };
}

void owners_note_arrival(struct owners *owners, int directory_fd, const char *name,
			 const char *path)
{
	if (!path)
		return;
	guard(&owners->lock);
	struct vacated *slot = slot_of(owners, path);

	if (g_strcmp0(slot->path, path) != 0)
		return;
	g_clear_pointer(&slot->path, g_free);
	if (slot->group >= 0)
		ask_outside(owners, directory_fd, name, slot->group);
}

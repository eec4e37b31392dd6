#include "fs/options/job.h"

#include <fcntl.h>
#include <inttypes.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <xxhash.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/descriptors.h"
#include "fs/base/io.h"
#include "fs/dataset/mount_table.h"

/* For a daemon's answer. One that is leaving first saves what it has. */
enum { PATIENCE_S = 30 };

static uint64_t hash_of(const GString *text)
{
	return XXH3_64bits(text->str, text->len);
}

struct job_root job_identify_root(const char *dataset)
{
	owned(mount_table) table = mount_table_read();
	const struct mount_entry *entry = mount_table_covering(table, dataset);
	struct stat status = { 0 };

	stat(dataset, &status);
	uint64_t values[] = { status.st_dev, status.st_ino, entry ? entry->flags : 0 };

	return (struct job_root){ XXH3_64bits(values, sizeof(values)),
				  timespec_to_ns(status.st_ctim) };
}

struct job_terms job_terms_of(const struct invocation *invocation, struct job_root root)
{
	const struct options *options = &invocation->options;
	owned(mount_table) table = mount_table_read();
	g_autoptr(GString) view = g_string_new(invocation->dataset);
	g_autoptr(GString) rest = invocation_describe(invocation);
	/* Root's daemon acts with each caller's own groups. */
	int count = geteuid() ? MAX(getgroups(0, NULL), 0) : 0;
	g_autofree gid_t *groups = g_new0(gid_t, (size_t)count + 1);

	g_string_append_printf(view, "\n%" PRIx64 " %u %u %d %lx", root.identity, geteuid(),
			       geteuid() ? getegid() : 0, options->read_only, invocation->flags);
	for_each_mount(entry, table)
		if (mount_point_covers(invocation->dataset, entry->point) &&
		    strcmp(invocation->dataset, entry->point) != 0)
			g_string_append_printf(view, "\n%jx %lx %s", (uintmax_t)entry->device,
					       entry->flags, entry->point);
	/* A new immutable mount compares its copies if the top folder has changed. */
	g_string_append_printf(rest, "\n%s %" PRId64, PACKAGE_VERSION,
			       options->immutable ? root.ctime_ns : 0);
	for (int i = 0, found = count ? getgroups(count, groups) : 0; i < found; i++)
		g_string_append_printf(rest, " %u", groups[i]);
	return (struct job_terms){ hash_of(view), hash_of(rest), options->metadata_ttl_ns,
				   options->immutable, options->trusts_mtime };
}

bool job_terms_admit(const struct job_terms *mount, const struct job_terms *job)
{
	return mount->view == job->view && mount->is_immutable <= job->is_immutable &&
	       mount->trusts_mtime <= job->trusts_mtime &&
	       (job->is_immutable || mount->metadata_ttl_ns <= job->metadata_ttl_ns);
}

/* The state's path may be too long for an address, so that goes through a descriptor. */
static int open_socket(const char *state, bool listens)
{
	auto_fd state_fd = open(state, O_PATH | O_DIRECTORY | O_CLOEXEC);
	auto_fd fd = state_fd < 0 ? -1 : socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
	struct sockaddr_un address = { .sun_family = AF_UNIX };

	if (fd < 0)
		return -errno;
	g_snprintf(address.sun_path, sizeof(address.sun_path), "%s/" JOB_SOCKET_NAME,
		   fd_path(state_fd).text);
	if (!listens)
		return connect(fd, &address, sizeof(address)) ? -errno : steal_fd(&fd);
	unlink(address.sun_path);
	if (bind(fd, &address, sizeof(address)) || chmod(address.sun_path, 0600) ||
	    listen(fd, SOMAXCONN))
		return -errno;
	return steal_fd(&fd);
}

int job_listen(const char *state)
{
	return open_socket(state, true);
}

int job_receive_terms(int socket_fd, struct job_terms *terms)
{
	setsockopt(socket_fd, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){ .tv_sec = PATIENCE_S },
		   sizeof(struct timeval));
	*terms = (struct job_terms){ 0 };
	ssize_t count = TEMP_FAILURE_RETRY(recv(socket_fd, terms, sizeof(*terms), 0));

	if (count > 0)
		return 0;
	return count < 0 && errno == EAGAIN ? -ETIMEDOUT : -ESRCH;
}

int job_connect(const char *state, struct job_terms *terms)
{
	auto_fd fd = open_socket(state, false);

	if (fd == -ENOENT || fd == -ECONNREFUSED || fd == -ENOTDIR)
		return -ESRCH;
	return fd < 0 ? fd : job_receive_terms(fd, terms) ?: steal_fd(&fd);
}

int job_dismiss(const char *state, enum job_request request)
{
	for (;;) {
		auto_fd fd = job_connect(state, &(struct job_terms){ 0 });
		int64_t job_count = 0;

		if (fd < 0)
			return fd == -ESRCH ? 0 : fd;
		if (descriptors_ask(fd, request, -1, &job_count) == -EAGAIN)
			return -ETIMEDOUT;
		if (job_count > 0)
			return (int)job_count;
	}
}

int64_t job_tell_or_set_group(int fd, int64_t group)
{
	struct stat status;

	if (fstat(fd, &status))
		return -errno;
	if (group == JOB_TELL_GROUP || group == status.st_gid)
		return status.st_gid;
	if (fchownat(fd, "", (uid_t)-1, (gid_t)group, AT_EMPTY_PATH))
		return -errno;
	/* A chown clears these. */
	if (status.st_mode & (S_ISUID | S_ISGID))
		chmod(fd_path(fd).text, status.st_mode & ALLPERMS);
	return group;
}

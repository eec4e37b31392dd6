#include "fs/commands/lease_private.h"

#include <fcntl.h>
#include <glib/gstdio.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "fs/base/detached.h"
#include "fs/base/figures.h"
#include "fs/base/text.h"
#include "fs/commands/daemon.h"
#include "fs/commands/namespace.h"
#include "fs/dataset/mount_table.h"

struct lease lease_new(void)
{
	return (struct lease){ g_ptr_array_new_with_free_func(g_free), .mount_fd = -1,
			       .socket_fd = -1, .marker_fd = -1 };
}

void lease_close(struct lease *lease)
{
	clear_fd(&lease->mount_fd);
	clear_fd(&lease->marker_fd);
	clear_fd(&lease->socket_fd);
}

void lease_clear(struct lease *lease)
{
	lease_close(lease);
	invocation_clear(&lease->invocation);
	g_ptr_array_unref(lease->option_lists);
	g_free(lease->point);
}

GPtrArray *lease_words(const struct lease *lease, const char *dataset)
{
	const GPtrArray *option_lists = lease->option_lists;
	GPtrArray *words = g_ptr_array_new();

	g_ptr_array_add(words, "huddlefs");
	for (unsigned i = 0; i < option_lists->len; i++) {
		g_ptr_array_add(words, "-o");
		g_ptr_array_add(words, option_lists->pdata[i]);
	}
	g_ptr_array_add(words, "--");
	g_ptr_array_add(words, (char *)dataset);
	g_ptr_array_add(words, (char *)dataset);
	g_ptr_array_add(words, NULL);
	return words;
}

int lease_locate(struct lease *lease, const char *dataset, struct failure *why)
{
	g_autoptr(GPtrArray) words = lease_words(lease, dataset);
	struct invocation *invocation = &lease->invocation;

	invocation_clear(invocation);
	if (invocation_parse(invocation, (char **)words->pdata + 1, why))
		usage_error("%s", why->message);
	if (invocation->foreground || invocation->remounts || invocation->auto_unmount)
		usage_error("only huddlefs takes the options debug, remount and auto_unmount");
	lease->names_state = invocation->options.state;
	return invocation_locate(invocation, why);
}

char *lease_in_state(const struct lease *lease, const char *name)
{
	return g_build_filename(lease->invocation.options.state, name, NULL);
}

char *lease_running_options(const struct lease *lease)
{
	g_autofree char *list = invocation_recall(lease->invocation.options.state);

	return *list ? text_printable(list) : g_strdup("none");
}

int lease_refuse_terms(const struct lease *lease, struct failure *why)
{
	g_autofree char *options = lease_running_options(lease);

	return fail(
		why, -EBUSY,
		"the state folder %s is in use by a mount with other options (%s), another "
		"group or another view of the dataset; give the same ones, or a state of its own",
		lease->invocation.options.state, options);
}

static bool has_state(const char *point, const char *state)
{
	json_auto_t *stats = NULL;

	return !daemon_read_json(point, "stats.json", &stats, NULL) &&
	       (!state || g_str_equal(text_at(stats, "state"), state));
}

char *lease_find_mount(const struct lease *lease, bool takes_any)
{
	const struct invocation *invocation = &lease->invocation;
	const char *state = takes_any && !lease->names_state ? NULL : invocation->options.state;
	owned(mount_table) table = mount_table_read();
	const struct mount_entry *covering = mount_table_covering(table, invocation->dataset);

	if (covering && mount_table_find_huddlefs(table, covering->point))
		return g_strdup(covering->point);
	for_each_mount(entry, table)
		if (g_str_equal(entry->source, invocation->dataset) &&
		    mount_table_find_huddlefs(table, entry->point) == entry &&
		    has_state(entry->point, state))
			return g_strdup(entry->point);
	return NULL;
}

bool lease_is_in_place(const struct lease *lease)
{
	return lease->point && mount_point_covers(lease->point, lease->invocation.dataset);
}

/* One in place is what the job would get without us, so only a wish to write nothing can go unmet.
 */
static int check_machines_mount(const struct lease *lease, struct failure *why)
{
	const struct invocation *wanted = &lease->invocation;
	json_auto_t *stats = NULL;

	if (lease_is_in_place(lease)) {
		if (wanted->options.read_only &&
		    !daemon_read_json(lease->point, "stats.json", &stats, NULL) &&
		    !is_true_at(stats, "read_only"))
			return fail(why, -EBUSY, "%s is mounted already, and not read-only",
				    lease->point);
		return 0;
	}
	auto_lease mounted = lease_new();

	g_ptr_array_add(mounted.option_lists, invocation_recall(wanted->options.state));
	int error = lease_locate(&mounted, wanted->dataset, why);

	if (error)
		return error;
	struct job_terms theirs = job_terms_of(&mounted.invocation, (struct job_root){ 0 });
	struct job_terms ours = job_terms_of(wanted, (struct job_root){ 0 });

	return job_terms_admit(&theirs, &ours) ? 0 : lease_refuse_terms(lease, why);
}

int lease_take(struct lease *lease, struct failure *why)
{
	lease->point = lease_find_mount(lease, false);
	if (!lease->point)
		return lease_join(lease, JOB_JOIN, why);
	int error = check_machines_mount(lease, why);

	if (!error && (lease->mount_fd = open(lease->point, O_PATH | O_CLOEXEC)) < 0)
		return fail_errno(why, -errno, "cannot reach %s", lease->point);
	return error;
}

int lease_attach(const struct lease *lease, struct failure *why)
{
	const char *dataset = lease->invocation.dataset;
	g_autofree char *marker_path = lease_in_state(lease, JOB_MARKER_NAME);
	g_autofree char *folder = getcwd(NULL, 0);

	if (lease_is_in_place(lease))
		return 0;
	int error = namespace_enter(dataset, why);

	if (error)
		return error;
	if (lease->point)
		error = mount(lease->point, dataset, NULL, MS_BIND, NULL) ? -errno : 0;
	else
		error = detached_attach(lease->marker_fd, marker_path)
				?: detached_attach(lease->mount_fd, dataset);
	if (error)
		return fail_errno(why, error, "cannot mount on %s", dataset);
	/* Until it has asked, the kernel takes the top folder for root's, whom this namespace may
	 * not know, and lets nothing be made in it. */
	statx(AT_FDCWD, dataset, AT_STATX_FORCE_SYNC, STATX_UID, &(struct statx){ 0 });
	/* A working directory in the dataset is still the one under the mount. */
	if (folder)
		g_chdir(folder);
	return 0;
}

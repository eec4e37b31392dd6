/* Commands on a dataset that is not mounted. */
#include "fs/commands/lease_private.h"

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "fs/commands/daemon.h"

/* An empty folder is a mount point whose mount is missing. */
static bool may_be_dataset(const struct lease *lease, enum unmounted_use use)
{
	g_autofree char *catalog_path = lease_in_state(lease, "catalog.db");
	g_autoptr(GDir) listing = g_dir_open(lease->invocation.dataset, 0, NULL);

	return lease->option_lists->len || !access(catalog_path, F_OK) ||
	       (use == BEGIN_STATE && listing && g_dir_read_name(listing));
}

/* Leaves an operand that is neither a mount point nor a dataset as it is, for the command to
 * explain.
 */
static int mount_operand(struct lease *lease, enum unmounted_use use, char **operand,
			 struct failure *why)
{
	const struct invocation *invocation = &lease->invocation;
	int error = is_mount_point(*operand) ? -EEXIST : lease_locate(lease, *operand, why);

	if (error)
		return error == -EINVAL && lease->option_lists->len ? error : 0;
	lease->point = lease_find_mount(lease, true);
	if (lease->point && !lease_is_in_place(lease))
		*operand = (char *)g_intern_string(lease->point);
	if (lease->point || !may_be_dataset(lease, use))
		return 0;
	*operand = (char *)g_intern_string(invocation->dataset);
	g_autoptr(GString) given = invocation_describe(invocation);

	if (!given->len) {
		g_ptr_array_add(lease->option_lists, invocation_recall(invocation->options.state));
		error = lease_locate(lease, *operand, why);
	}
	error = error ?: lease_join(lease, JOB_VISIT, why) ?: lease_attach(lease, why);
	if (!error && use == USE_DAEMON && lease->is_founder)
		fputs("huddlectl: warning: no job is running, so this has no lasting effect; give "
		      "mount options to 'huddlectl run -o'\n",
		      stderr);
	return error;
}

char **lease_parse(const struct usage *usage, enum unmounted_use use, int argc, char **argv)
{
	auto_lease lease = lease_new();
	struct usage extended = *usage;
	struct failure why;

	extended.option_lists = lease.option_lists;
	char **operands = usage_parse(&extended, argc, argv);

	if (exit_status(mount_operand(&lease, use, operands, &why), &why))
		exit(EXIT_FAILURE);
	return operands;
}
